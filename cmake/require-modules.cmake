# Sets symsplit_obstacle to one sentence on what to do if this toolchain cannot build C++20 modules.
# Both the source tree and the installed package use it.
set(symsplit_obstacle "")
if(CMAKE_VERSION VERSION_LESS 3.28)
  set(symsplit_obstacle "symsplit needs CMake 3.28 or later, not ${CMAKE_VERSION}: install it with `pip install cmake`.")
elseif(NOT CMAKE_GENERATOR MATCHES "Ninja")
  set(symsplit_obstacle "symsplit's modules cannot be built with ${CMAKE_GENERATOR}: configure a new build folder with `-G Ninja`.")
elseif(NOT (CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 19)
       AND NOT (CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 15))
  set(symsplit_obstacle "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION} cannot build symsplit's modules: configure a new build folder with Clang 19 or later, or GCC 15 or later, as in `-DCMAKE_CXX_COMPILER=clang++-19`.")
elseif(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND NOT CMAKE_CXX_COMPILER_CLANG_SCAN_DEPS)
  set(symsplit_obstacle "symsplit's modules need clang-scan-deps: install the clang-tools package that matches your Clang and configure a new build folder.")
endif()
