cmake_minimum_required(VERSION 3.15...4.4) # An older CMake than 4.4 gets as far as the advice below.
project(symsplit VERSION 0.1.0 LANGUAGES CXX DESCRIPTION "Stochastic optimisers built as splitting integrators")

include(cmake/require-modules.cmake)
if(symsplit_obstacle)
  message(FATAL_ERROR "${symsplit_obstacle}")
endif()

option(SYMSPLIT_BUILD_EXAMPLES "Build the examples and the symsplit command" ${PROJECT_IS_TOP_LEVEL})
option(SYMSPLIT_BUILD_TESTS "Build the tests and the property suite" ${PROJECT_IS_TOP_LEVEL})

if(PROJECT_IS_TOP_LEVEL)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
endif()

add_subdirectory(modules)
if(SYMSPLIT_BUILD_EXAMPLES)
  add_subdirectory(examples)
endif()
if(SYMSPLIT_BUILD_TESTS)
  enable_testing()
  find_package(GTest REQUIRED)
  include(GoogleTest)
  add_subdirectory(tests)
endif()
