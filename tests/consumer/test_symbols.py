"""The archives define nothing that the linker could merge with a program's own, different, copy."""

import os
import re
import subprocess

import pytest

# The standard library and xtensor are shared through the interface, and the others through their libraries.
SHARED = {"std", "__gnu_cxx", "__pstl", "xt", "xtl", "hwy", "tbb", "rc"}


def symbols(archive, *options):
    listing = subprocess.run(["nm", "-gj", *options, archive], capture_output=True, text=True, check=True)
    return [name for name in listing.stdout.split() if not name.endswith(":")]


def owner(symbol):
    """The outermost namespace or name in a mangled symbol. None for the language's and the compiler's."""
    if not symbol.startswith("_Z"):
        return None if symbol.startswith(("_", "DW.")) else symbol
    found = re.match(r"_Z(?:T[A-Z]|G[IRV]W?|[ZNKOPRF])*(\d+)", symbol)
    return found and symbol[found.end() :][: int(found[1])]


@pytest.mark.parametrize("archive", os.environ["ARCHIVES"].split(":"), ids=os.path.basename)
def test_header_only_libraries_are_private_copies(archive):
    owners = {owner(symbol) for symbol in symbols(archive, "--defined-only")} - {None}
    assert "symsplit" in owners
    assert {name for name in owners - SHARED if not name.startswith("symsplit")} == set()
    assert "fmt" not in map(owner, symbols(archive, "--undefined-only"))
