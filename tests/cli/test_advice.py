"""The command spells the library's advice as flags that it accepts."""

import re
import shlex
from pathlib import Path

import pytest
from conftest import report, run

TWO = "a,y\n1,0\n2,1\n"


@pytest.mark.parametrize(
    ("text", "words", "advice"),
    [
        ("a,y\n1,0\n,1\n2,1\n", "", "give --missing drop or --missing mean"),
        ("1,two,0\n3,4,1\n5,6,0\n", "", "give --header or --no-header"),
        ("a;y\n1,200;0\n950;1\n", "", "give --decimal comma"),
        ("a;y\n1.200;0\n950;1\n", "", "give --decimal point"),
        ("a,y\n1,0\nsix,1\n2,1\n", "", "give --categorical 1 (or --skip, if this line is above the data)"),
        ("a,y\n1,0.5\n2,1.5\n3,2.5\n", "", "give --loss squared, or --loss softmax"),
        (
            "a,b,y\n1,1,0\n2,inf,1\n",
            "",
            "'inf' is infinite or too large; correct it, or give --missing-values if",
        ),
        ("0 0:1\n1 1:1\n", "--index-base 1", "train with --index-base 0"),
        (TWO, "--weights z", "--weights names the column 'z'"),
        (
            TWO,
            "--positive 1 --loss squared",
            "--positive makes classes, so it does not go with --loss squared",
        ),
    ],
)
def test_a_refusal_names_flags(text, words, advice):
    message = run("fit", "-", *words.split(), input=text, status=1).stderr
    assert advice in message
    if cure := re.match(r"(?:give|train with) (--[\w-]+(?: (?!or)\w+)?)", advice):
        run("fit", "-", *cure[1].split(), input=text)


def test_every_option_that_the_library_names_is_a_flag():
    sources = "".join(path.read_text() for path in (Path(__file__).parents[2] / "modules/io").rglob("*.cpp*"))
    flags = set(re.findall(r"--([\w-]+)", run("fit", "--help").stdout))
    fields = set(re.findall(r'option\{"(\w+)"', sources))
    assert fields
    assert {field.replace("_", "-") for field in fields} <= flags
    assert not re.search(r'"[^"\n]*--[a-z]', sources)


@pytest.mark.parametrize(
    ("row", "words", "columns"),
    [
        ("oops,3,red,1", "", 4),
        ("$5,-inf,red,1", "", 4),
        ("--,NA,red,1", "", 4),
        ("1e999,-9,red,1", "--missing-values=-9 --missing drop", 4),
        ("5,3,red,oops", "", 4),
        ("5,3,red,inf", "--loss squared", 4),
        ("5,3,7,1", "", 5),
        ("5,3,7%,1", "", 5),
    ],
)
def test_one_dirty_cell_does_not_cost_its_column(row, words, columns):
    rows = "".join(f"{i % 7},{i % 5},{('red', 'blue')[i % 2]},{i % 3 % 2}\n" for i in range(30))
    Path("rows.csv").write_text(f"a,b,c,y\n{rows}{row}\n")
    message = run("fit", "rows.csv", *words.split(), status=1).stderr
    assert "--drop" not in message
    cured = report(*shlex.split(message.split("This would read the file:")[1])[1:])
    assert len(cured["coefficients"]) == columns + 1


@pytest.mark.parametrize("text", ["a,c,y\n1,red,0\nred,blue,1\n2,red,1\n", "a,b,y\nkg,m,0\n1,2,0\n3,4,1\n"])
def test_a_stray_category_or_a_line_of_units_is_not_offered_as_missing(text):
    message = run("fit", "-", input=text, status=1).stderr
    assert "is a word among numbers" in message
    assert "This would read" not in message


@pytest.mark.parametrize("rows", ["0,0\n1,1\n2,0\n3+,1\n", "1,1\n2,2\n3,1\n4,more\n"])
def test_a_common_value_among_numbers_is_not_offered_as_missing(rows):
    message = run("fit", "-", input="children,y\n" + rows * 5, status=1).stderr
    assert "--missing" not in message.partition("This would read")[2]
    assert "line 5" in message


@pytest.mark.parametrize(
    "values",
    [
        "0 1 2 3+ " * 5,
        "True False 1 0 " * 5,
        "0 1 2 " * 20 + "3+ 3+",
        "6 7 8 " * 20 + "<5 >90",
        "6 7 8 " * 60 + " ".join(f"<0.{k % 12}" for k in range(14)),
    ],
)
def test_a_real_value_among_numbers_is_neither_filled_in_nor_dropped(values):
    rows = "".join(f"{i % 7},{value},{i % 3 % 2}\n" for i, value in enumerate(values.split()))
    message = run("fit", "-", input="a,b,y\n" + rows, status=1).stderr
    assert "--categorical 2" in message
    assert "This would read" not in message


def test_an_infinity_beside_a_bound_does_not_cost_its_column():
    rows = "".join(f"{i % 7},{i % 5},{i % 2}\n" for i in range(30))
    assert "--drop" not in run("fit", "-", input=f"a,b,y\n{rows}1,<5,0\n2,inf,1\n", status=1).stderr


def test_the_advised_missing_values_keep_the_usual_ones():
    Path("rows.csv").write_text("a,y\n1,0\nn.d.,1\n3,1\nn.d.,0\n5,1\n3,0\n")
    advice = shlex.split(run("fit", "rows.csv", status=1).stderr.split("This would read the file:")[1])[1:]
    run(*advice, "--output", "model.json")
    made = report("predict", "model.json", "-", "--missing", "mean", input="a\nNA\nn.d.\n3\n")[
        "probabilities"
    ]
    assert made[0] == made[1] == made[2]


@pytest.mark.parametrize(("first", "second"), [("oops,u,0", "5,NA,1"), (",u,0", "inf,u,1")])
def test_no_command_is_offered_that_would_cure_only_one_file(first, second):
    for name, row in (("a.csv", first), ("b.csv", second)):
        Path(name).write_text(f"a,c,y\n1,u,0\n2,v,1\n{row}\n")
    assert "This would read" not in run("fit", "a.csv", "b.csv", status=1).stderr
