"""Nothing that the command writes harms another file, or is lost."""

import ctypes
import json
import os
import signal
import stat
import struct
import subprocess
import time
from pathlib import Path

import pytest
from conftest import command, report, run

DATA = "a,y\n1,0\n2,1\n3,0\n4,1\n"


@pytest.fixture(autouse=True)
def data(in_scratch_folder):
    Path("data.csv").write_text(DATA)


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "-"])
def test_standard_output_is_appended_to(name):
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        subprocess.run(
            command("fit", "data.csv", "--output", name), stdout=log, stderr=subprocess.PIPE, check=True
        )
    assert Path("log").read_text().startswith("earlier\n{")
    assert sorted(os.listdir()) == ["data.csv", "log"]


def test_a_dash_gives_the_file_alone():
    done = run("fit", "data.csv", "--output", "-")
    assert "converged" in done.stderr
    Path("model.json").write_text(done.stdout)
    assert len(run("predict", "model.json", "data.csv", "--output", "-").stdout.splitlines()) == 5
    assert "both have standard output" in run("fit", "data.csv", "--output", "-", "--json", status=2).stderr
    assert "must be a file" in run("fit", "data.csv", "--checkpoint", "-", status=2).stderr


def test_a_closed_pipe_does_not_lose_the_model():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        command("fit", "data.csv", "--output", "model.json"), stdout=writer, stderr=writer, check=False
    )
    os.close(writer)
    assert done.returncode == 1
    assert len(json.loads(Path("model.json").read_text())["coefficients"]) == 2


def test_a_replaced_file_keeps_its_mode_its_owner_and_its_links():
    Path("model.json").write_text("old")
    os.chmod("model.json", 0o664)
    owner = (4321, 4322) if os.geteuid() == 0 else (os.getuid(), os.getgid())
    os.chown("model.json", *owner)
    os.symlink("model.json", "link")
    os.symlink("later.json", "dangling")
    for name in ("link", "dangling"):
        run("fit", "data.csv", "--output", name, umask=0o077)
        assert Path(name).is_symlink()
    found = os.stat("model.json")
    assert (stat.S_IMODE(found.st_mode), found.st_uid, found.st_gid) == (0o664, *owner)
    assert Path("model.json").read_text() == Path("later.json").read_text()


@pytest.mark.parametrize("words", [("--output", "-"), ("--json",), ()])
def test_a_pipe_that_does_not_block_gets_everything(words):
    run("fit", "data.csv", "--output", "model.json")
    Path("many.csv").write_text("a\n" + "1\n" * 20_000)
    words = ("predict", "model.json", "many.csv", *words)
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with (
        subprocess.Popen(command(*words), stdout=writer, stderr=subprocess.DEVNULL) as child,
        open(reader) as pipe,
    ):
        os.close(writer)
        first = pipe.read(1)
        time.sleep(0.2)  # The pipe fills.
        assert first + pipe.read() == run(*words).stdout
    assert child.returncode == 0


def test_a_pause_in_a_pipe_that_does_not_block_is_not_its_end():
    reader, writer = os.pipe()
    os.set_blocking(reader, False)
    os.write(writer, DATA.encode())
    with subprocess.Popen(command("fit", "-", "--json"), stdin=reader, stdout=subprocess.PIPE) as child:
        time.sleep(0.5)
        os.write(writer, b"5,1\n")
        os.close(writer)
        assert json.load(child.stdout)["rows"] == 5
    os.close(reader)


def without_privileges():
    """Root then meets a file's mode as others do, and cannot give a file away."""
    drop_capability, change_owner, override_modes = 24, 0, 1
    for capability in (change_owner, override_modes):
        ctypes.CDLL(None).prctl(drop_capability, capability, 0, 0, 0)


@pytest.mark.parametrize("flag", ["--output", "--checkpoint"])
def test_a_read_only_file_is_refused_before_the_run(flag):
    Path("kept.json").write_text("old")
    os.chmod("kept.json", 0o444)
    done = run("fit", "data.csv", flag, "kept.json", status=1, preexec_fn=without_privileges)
    assert done.stderr == "symsplit: cannot write kept.json: Permission denied\n"
    assert Path("kept.json").read_text() == "old"


def access_control_list(group, others=0):
    """user::rw-, user:4321:rw-, the group's rights, mask::rw-, the others' rights"""
    entries = [(1, 6, -1), (2, 6, 4321), (4, group, -1), (16, 6, -1), (32, others, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


@pytest.mark.parametrize(("group", "others", "common"), [(6, 0, 0), (6, 4, 4), (0, 6, 0)])
def test_nobody_gains_a_right_if_the_group_cannot_be_kept(group, others, common):
    if os.geteuid() != 0:
        pytest.skip("only root can make a file of a group that it is not in")
    Path("model.json").write_text("old")
    os.chown("model.json", 0, 4322)
    os.chmod("model.json", 0o600 + 8 * group + others)
    run("fit", "data.csv", "--output", "model.json", preexec_fn=without_privileges)
    assert stat.S_IMODE(os.stat("model.json").st_mode) == 0o600 + 8 * common + common

    os.chown("model.json", 0, 4322)
    os.setxattr("model.json", "system.posix_acl_access", access_control_list(group, others))
    run("fit", "data.csv", "--output", "model.json", preexec_fn=without_privileges)
    assert os.getxattr("model.json", "system.posix_acl_access") == access_control_list(common, common)


def test_a_replaced_file_keeps_its_access_control_list_and_gains_none():
    acl = access_control_list(group=0)
    for name in ("listed.json", "plain.json"):
        Path(name).write_text("old")
    os.setxattr("listed.json", "system.posix_acl_access", acl)
    run("fit", "data.csv", "--output", "listed.json")
    assert os.getxattr("listed.json", "system.posix_acl_access") == acl
    os.setxattr(".", "system.posix_acl_default", acl)
    run("fit", "data.csv", "--output", "plain.json")
    assert "system.posix_acl_access" not in os.listxattr("plain.json")


def test_any_legal_name_will_do():
    run("fit", "data.csv", "--output", "m" * 255, "--checkpoint", "é" * 127)
    assert sorted(os.listdir()) == ["data.csv", "m" * 255, "é" * 127]
    assert "rows" not in run("fit", "data.csv", "--output", "m" * 256, status=1).stderr


@pytest.mark.parametrize(
    ("path", "cause"), [("loop", "levels of symbolic links"), ("data.csv/model.json", "Not a directory")]
)
def test_a_path_that_leads_nowhere_is_refused_before_the_run(path, cause):
    os.symlink("loop", "loop")
    done = run("fit", "data.csv", "--output", path, status=1)
    assert cause in done.stderr
    assert not done.stdout


def test_a_link_to_a_stream_is_a_stream():
    os.symlink("/dev/stdout", "link")
    assert "must be a file" in run("fit", "data.csv", "--checkpoint", "link", status=2).stderr


def test_one_file_is_refused_however_it_is_spelt():
    os.mkdir("folder")
    os.symlink("new.json", "link")
    os.link("data.csv", "hard.csv")
    for other in ("./new.json", "folder/../new.json", "link", Path("new.json").absolute()):
        assert (
            "are one file"
            in run("fit", "data.csv", "--output", "new.json", "--checkpoint", other, status=2).stderr
        )
    run("fit", "data.csv", "--checkpoint", "hard.csv", status=2)
    run("fit", "data.csv", "--labels", "y.txt", "--output", "./y.txt", status=2)
    with open("data.csv") as stream:
        run("fit", "-", "--output", "data.csv", stdin=stream, status=2)
    with open("data.csv", "a") as stream:
        assert (
            subprocess.run(command("fit", "data.csv", "--output", "-"), stdout=stream, check=False).returncode
            == 2
        )
    assert Path("data.csv").read_text() == DATA
    assert not Path("new.json").exists()


def test_resume_does_not_swallow_the_data():
    refusal = run("fit", "--checkpoint", "run.json", "--resume", "data.csv", status=2)
    assert "if it is the data, put it before the options" in refusal.stderr
    for flag in ("--checkpoint", "--output"):
        assert "if it is the data" in run("fit", flag, "data.csv", status=2).stderr
    assert Path("data.csv").read_text() == DATA


@pytest.mark.parametrize("flag", ["--seed", "--epochs"])
def test_a_count_that_overflows_is_an_error(flag):
    assert "too large" in run("fit", "data.csv", flag, 2**64, status=2).stderr
    run("fit", "data.csv", flag, 2**64 - 1)


def test_an_averaged_run_can_be_extended():
    fit = ("fit", "data.csv", "--step", 0.1, "--average")
    run(*fit, "--epochs", 20, "--checkpoint", "run.json")
    longer = report(*fit, "--epochs", 60, "--resume", "run.json")
    assert longer["coefficients"] == report(*fit, "--epochs", 60, "--burn-in", 10)["coefficients"]


def test_signals_end_the_program_again_after_the_run():
    Path("wide.svm").write_text("0 1:1\n1 60000:1\n")  # Its report fills the pipe, and then waits.
    words = command("fit", "wide.svm", "--step", 0.1, "--epochs", 2, "--checkpoint", "run.json", "--json")
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        child.stdout.read(1)
        child.terminate()
        assert child.wait(60) == -signal.SIGTERM
