# Every build compiles the targets. One with Clang's AddressSanitizer links them to libFuzzer, and runs each briefly.
set(fuzzing OFF)
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=address" AND CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
  set(fuzzing ON)
endif()

foreach(parser data model checkpoint)
  if(fuzzing)
    add_executable(fuzz_${parser} ${parser}.cpp)
    set_property(SOURCE ${parser}.cpp PROPERTY COMPILE_OPTIONS -fsanitize=fuzzer-no-link)
    target_link_options(fuzz_${parser} PRIVATE -fsanitize=fuzzer)
    add_dependencies(quick_tests fuzz_${parser})
    file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/${parser})
    # A zstd or xz header may reserve up to 4 GiB, of which only what the data fill is touched.
    add_test(NAME Fuzz.${parser} COMMAND fuzz_${parser} -seed=1 -runs=5000 -malloc_limit_mb=5000
      ${parser} ${CMAKE_CURRENT_SOURCE_DIR}/seeds ${CMAKE_CURRENT_SOURCE_DIR}/../io/samples)
  else()
    add_library(fuzz_${parser} OBJECT ${parser}.cpp)
    unoptimized(fuzz_${parser})
  endif()
  target_link_libraries(fuzz_${parser} PRIVATE symsplit::io)
endforeach()
set_source_files_properties(checkpoint.cpp PROPERTIES
  COMPILE_DEFINITIONS SYMSPLIT_SAMPLES="${PROJECT_SOURCE_DIR}/tests/io/samples/")

# All the parsers are in io. Tracing the other modules' comparisons for libFuzzer would only slow the other tests.
if(fuzzing)
  set_property(SOURCE ${PROJECT_BINARY_DIR}/modules/io.cpp TARGET_DIRECTORY symsplit_io
    APPEND PROPERTY COMPILE_OPTIONS -fsanitize=fuzzer-no-link)
endif()
