# Every build compiles the targets; the sanitize preset links them to libFuzzer and runs each briefly.
foreach(parser data model checkpoint)
  if(CMAKE_CXX_FLAGS MATCHES "fuzzer-no-link")
    add_executable(fuzz_${parser} ${parser}.cpp)
    target_link_options(fuzz_${parser} PRIVATE -fsanitize=fuzzer)
    add_dependencies(quick_tests fuzz_${parser})
    file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/${parser})
    add_test(NAME Fuzz.${parser} COMMAND fuzz_${parser} -seed=1 -runs=5000
      ${parser} ${CMAKE_CURRENT_SOURCE_DIR}/seeds ${CMAKE_CURRENT_SOURCE_DIR}/../io/samples)
  else()
    add_library(fuzz_${parser} OBJECT ${parser}.cpp)
  endif()
  target_link_libraries(fuzz_${parser} PRIVATE symsplit::io)
  unoptimized(fuzz_${parser})
endforeach()
set_source_files_properties(checkpoint.cpp PROPERTIES
  COMPILE_DEFINITIONS SYMSPLIT_SAMPLES="${PROJECT_SOURCE_DIR}/tests/io/samples/")

# The kernels parse nothing, and tracing their every comparison for the fuzzers would slow all the other tests.
if(CMAKE_CXX_FLAGS MATCHES "fuzzer-no-link")
  file(GLOB kernels ${PROJECT_SOURCE_DIR}/modules/kernels/*.cpp)
  set_property(SOURCE ${kernels} TARGET_DIRECTORY symsplit APPEND PROPERTY COMPILE_OPTIONS -fno-sanitize=fuzzer-no-link)
endif()
