"""Text that is not UTF-8."""

import json
from pathlib import Path

import pytest
from conftest import report, run

# In Shift-JIS the second byte of ポ is a |. A Windows-1255 decoder holds the file's last letter back.
WORDS = {
    "windows-1251": ("вес", "да", "нет"),
    "gbk": ("重量", "否", "是"),
    "cp932": ("ポイント", "合格", "失格"),
    "windows-1255": ("משקל", "כן", "לא"),
}


def write(encoding):
    name, first, second = WORDS[encoding]
    text = f"{name}|y\n1|{first}\n2|{second}\n3|{first}\n4|{second}"
    Path("rows.csv").write_bytes((text if encoding == "cp932" else text.replace("|", ",")).encode(encoding))
    return name, [first, second]


@pytest.mark.parametrize("encoding", WORDS)
def test_a_named_encoding_gives_the_names(encoding):
    name, classes = write(encoding)
    done = run("fit", "rows.csv", "--encoding", encoding, "--output", "model.json", "--json")
    assert json.loads(done.stdout)["classes"] == classes
    assert "Windows-1252" not in done.stderr
    assert report("predict", "model.json", "-", input=f"z,{name}\n0,9\n")["predictions"] == classes[1:]


@pytest.mark.parametrize("encoding", ["windows-1251", "gbk"])
def test_the_guess_is_told(encoding):
    name, _ = write(encoding)
    for done in (run("fit", "rows.csv"), run("fit", "rows.csv", "--label", name, status=1)):
        assert "as Windows-1252" in done.stderr
        assert "give --encoding" in done.stderr


def test_shift_jis_is_not_called_binary():
    Path("rows.csv").write_bytes("a,y\n1,合格\n2,失格\n".encode("cp932"))
    message = run("fit", "rows.csv", status=1).stderr
    assert "line 2, column 2 ('y'): the cell is neither UTF-8 nor Windows-1252; give --encoding" in message


def test_a_wrong_encoding_is_refused():
    write("gbk")
    assert "not valid UTF-8" in run("fit", "rows.csv", "--encoding", "UTF-8", status=1).stderr
    assert "no encoding 'morse'" in run("fit", "rows.csv", "--encoding", "morse", status=1).stderr


def test_a_file_of_labels_is_decoded_too():
    Path("labels.txt").write_bytes("да\nнет\n".encode("windows-1251"))
    found = report("fit", "-", "--labels", "labels.txt", "--encoding", "windows-1251", input="1\n2\n")
    assert found["classes"] == ["да", "нет"]


@pytest.mark.parametrize("encoding", ["cp932", "iso-2022-jp"])
def test_text_that_looks_broken_gets_a_hint(encoding):
    Path("rows.csv").write_bytes("a|y\n1|no\n2|no\n3|ポイント\n".encode(encoding))
    assert "need --encoding" in run("fit", "rows.csv", status=1).stderr
    assert report("fit", "rows.csv", "--encoding", encoding)["classes"] == ["no", "ポイント"]
