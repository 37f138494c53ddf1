"""The processor time of building the library, and of an importer's first build."""

import resource
import shutil
import tempfile
from pathlib import Path

from measure import medians, row
from ours import BUILD, ROOT
from whole_jobs import output_of

PROJECT = """cmake_minimum_required(VERSION 3.28)
project(importer CXX)
find_package(symsplit REQUIRED)
add_executable(first_run first_run.cpp)
target_link_libraries(first_run PRIVATE symsplit::symsplit)
add_library(header_only OBJECT header_only.cpp)
target_link_libraries(header_only PRIVATE xtensor)
target_compile_features(header_only PRIVATE cxx_std_20)
set_target_properties(header_only PROPERTIES CXX_SCAN_FOR_MODULES OFF)
"""

HEADER_ONLY = """#if __has_include(<xtensor/containers/xtensor.hpp>)
#include <xtensor/containers/xtensor.hpp>
#else
#include <xtensor/xtensor.hpp>
#endif
int main() {}
"""


def processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def clean_build(folder: Path, *targets: str) -> float:
    output_of("cmake", "--build", folder, "--target", "clean")
    start = processor_seconds()
    output_of("cmake", "--build", folder, "--target", *targets)
    return processor_seconds() - start


def build() -> None:
    with tempfile.TemporaryDirectory() as name:
        source = Path(name)
        folder = source / "build"
        output_of("cmake", "--install", BUILD, "--prefix", source / "package")
        shutil.copy(ROOT / "examples/first_run.cpp", source)
        (source / "CMakeLists.txt").write_text(PROJECT)
        (source / "header_only.cpp").write_text(HEADER_ONLY)
        output_of(
            *("cmake", "-S", source, "-B", folder, "-G", "Ninja", "--toolchain", ROOT / "cmake/clang.cmake"),
            *("-DCMAKE_BUILD_TYPE=Release", f"-DCMAKE_PREFIX_PATH={source / 'package'}"),
        )
        theirs, ours = medians(
            lambda: clean_build(folder, "header_only"), lambda: clean_build(folder, "first_run")
        )
        megabytes = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6
        work = f"the first build of `first_run.cpp`, {megabytes:.0f} MB"
        row(work, ours, "a file that only includes xtensor", theirs, "s")

        output_of("cmake", "-S", ROOT, "--preset", "release", "-B", source / "library")
        print(f"| a clean build of `symsplit` | {clean_build(source / 'library', 'symsplit'):.3g} s | | | |")
