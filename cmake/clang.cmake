# The presets' compiler: the one named by CXX or CMAKE_CXX_COMPILER, or else the newest tested Clang.
if(NOT CMAKE_CXX_COMPILER AND NOT DEFINED ENV{CXX})
  find_program(SYMSPLIT_CLANG NAMES clang++-22 clang++-19 clang++)
  if(SYMSPLIT_CLANG)
    set(CMAKE_CXX_COMPILER "${SYMSPLIT_CLANG}")
  endif()
endif()
