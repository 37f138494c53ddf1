import json
import os
import subprocess
from pathlib import Path

import pytest

PAPER = {
    "ctg": ("CTG.txt", "--paper", "--drop", "CLASS", "--positive", "3"),
    "statlog": ("satTrn.txt", "--paper", "--positive", "2"),
    "chess": ("chess.txt", "--paper", "--positive", "won"),
}


def pytest_configure(config):
    config.addinivalue_line("markers", "data: needs the paper's data sets, in SYMSPLIT_DATA_DIR")


def pytest_sessionfinish(session, exitstatus):
    """pytest counts a skip as a success. ctest shows status 77 as skipped."""
    if exitstatus == 0 and "skipped" in session.config.pluginmanager.get_plugin("terminalreporter").stats:
        session.exitstatus = 77


def command(*words):
    return [os.environ["SYMSPLIT"], *map(str, words)]


def run(*words, status=0, **options):
    done = subprocess.run(command(*words), capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stderr
    return done


def report(*words, **options):
    return json.loads(run(*words, "--json", **options).stdout)


def data_file(name):
    if "SYMSPLIT_DATA_DIR" not in os.environ:
        pytest.skip("set SYMSPLIT_DATA_DIR to the folder of the paper's data sets")
    return Path(os.environ["SYMSPLIT_DATA_DIR"]) / name


def paper_problem(name):
    file, *options = PAPER[name]
    return data_file(file), *options


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
