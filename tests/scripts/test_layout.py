"""scripts/check-layout, on the sources and on copies with a planted fault."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def check(cwd, *root):
    words = [sys.executable, ROOT / "scripts/check-layout", *root]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True, check=False)


def check_with(copy, path, text):
    for folder in ("modules", "cli"):
        shutil.copytree(ROOT / folder, copy / folder)
    planted = copy / "modules" / path
    planted.parent.mkdir(exist_ok=True)
    planted.write_text(text)
    return check(copy, ".")


def test_the_sources_keep_to_the_layout(tmp_path):
    done = check(tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("path", "text", "fault"),
    [
        ("core/a.cppm", "export module symsplit:a;\nimport :fit;", ":2: imports :fit from modules/fit"),
        ("io/text/a.cppm", "module symsplit.io:a;\nimport :table;", "from modules/io/formats"),
        ("io/model/a.cppm", "export module symsplit.io:a;\nexport import :json;", "from modules/io/store"),
        ("io/store/a.cpp", "module symsplit.io;\nimport symsplit.analysis;", "from modules/analysis"),
        ("mpi/a.cpp", "module symsplit.mpi;\nimport cli;", "imports cli from cli"),
        ("kernels/a.cpp", "import symsplit;", "the kernels import nothing"),
        ("kernels/a.cpp", "module symsplit;", "the kernels import nothing"),
        ("kernels/a.hpp", '#include "../core/vector.cppm"', "from modules/core"),
        ("core/a.hpp", "#include <io/text/cells.cppm>", "from modules/io/text"),
        ("io/formats/a.cpp", "module symsplit.io;\nvoid f(const dataset& d);", ":2: uses dataset from"),
        ("io/model/a.cpp", 'module symsplit.io;\nvoid f() { write_file("a", "b"); }', "uses write_file from"),
        ("core/a.cpp", "module symsplit;\nfit_options<> options;", "uses fit_options from modules/fit"),
        ("io/a.cpp", "module symsplit.io;", "is in no layer"),
        ("extras/a.cpp", "module symsplit;", "is in no layer"),
    ],
)
def test_a_planted_fault_is_named(tmp_path, path, text, fault):
    done = check_with(tmp_path, path, text)
    assert done.returncode == 1
    assert done.stderr.startswith(f"modules/{path}")
    assert fault in done.stderr


def test_comments_members_and_downward_imports_pass(tmp_path):
    text = 'module symsplit.io;\nimport :cells;\n// import :json;\nint n = a.predict("save_model(");'
    assert check_with(tmp_path, "io/formats/a.cpp", text).returncode == 0


def test_an_empty_folder_does_not_pass(tmp_path):
    assert check(tmp_path, ".").returncode == 1
