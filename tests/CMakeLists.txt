find_package(Eigen3 REQUIRED NO_MODULE)
find_package(hwy REQUIRED)
find_package(TBB REQUIRED)

# Tests take far longer to optimise than to run. On the target, the flag would make CMake rebuild every module.
function(unoptimized target)
  get_target_property(sources ${target} SOURCES)
  set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS -O0)
endfunction()

# Under AddressSanitizer, each vector operation of an unoptimised kernel is a checked call, and the tests take twice
# as long. The other modules would cost as much to optimise as they then saved.
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=address")
  file(GLOB kernels ${PROJECT_SOURCE_DIR}/modules/kernels/*.cpp)
  set_property(SOURCE ${kernels} TARGET_DIRECTORY symsplit APPEND PROPERTY COMPILE_OPTIONS -O1)
endif()

# All that the tests without the label `slow` need.
add_custom_target(quick_tests)

# symsplit_pytest(<name> <file> [MARKS <expression>] [VARIABLE=value...]) runs tests against the command.
# cli/conftest.py gives status 77 if any was skipped and none failed.
find_program(SYMSPLIT_PYTEST pytest HINTS "${PROJECT_SOURCE_DIR}/.tools/bin")
if(NOT SYMSPLIT_PYTEST)
  message(STATUS "Without pytest, the tests of the command and the examples are disabled; scripts/test installs it")
endif()
function(symsplit_pytest name file)
  cmake_parse_arguments(PARSE_ARGV 2 given "" MARKS "")
  add_test(NAME ${name} COMMAND ${SYMSPLIT_PYTEST} -q -rs -p no:cacheprovider -m "${given_MARKS}" ${file})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77)
  # ctest already fills the cores, so the peers' own threads would only wait for each other.
  set_property(TEST ${name} PROPERTY ENVIRONMENT
    "SYMSPLIT=$<TARGET_FILE:symsplit_cli>" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 ${given_UNPARSED_ARGUMENTS})
  if(NOT SYMSPLIT_PYTEST)
    set_tests_properties(${name} PROPERTIES DISABLED ON)
  endif()
endfunction()

if(TARGET symsplit::mpi)
  list(APPEND mpirun --mca mpi_yield_when_idle 1 -n) # There may be more ranks than cores.
endif()

# Three units, so that an edit does not recompile every test.
file(GLOB_RECURSE core CONFIGURE_DEPENDS *_test.cpp)
file(GLOB_RECURSE fit CONFIGURE_DEPENDS fit/*_test.cpp solve/*_test.cpp)
file(GLOB_RECURSE io CONFIGURE_DEPENDS io/*_test.cpp)
list(REMOVE_ITEM core ${fit} ${io})
add_executable(unit_tests)
foreach(group core fit io)
  list(FILTER ${group} EXCLUDE REGEX "/(mpi/[a-z]*|threads|allocation|sync)_test[.]cpp$")
  symsplit_join(unit_tests ${group}_tests ${${group}})
endforeach()
add_executable(thread_tests kernels/threads_test.cpp)
add_executable(allocation_tests solve/allocation_test.cpp) # It replaces operator new.
add_executable(sync_tests io/store/sync_test.cpp) # It replaces fsync.
target_link_libraries(unit_tests PRIVATE symsplit::io symsplit::verify Eigen3::Eigen hwy::hwy TBB::tbb)
target_link_libraries(thread_tests PRIVATE symsplit::verify TBB::tbb)
target_link_libraries(sync_tests PRIVATE symsplit::io)
target_compile_definitions(unit_tests PRIVATE SYMSPLIT_TESTS="${CMAKE_CURRENT_SOURCE_DIR}")
foreach(tests unit_tests thread_tests allocation_tests sync_tests)
  target_include_directories(${tests} PRIVATE .)
  target_link_libraries(${tests} PRIVATE symsplit::analysis GTest::gtest_main)
  unoptimized(${tests})
  add_dependencies(quick_tests ${tests})
endforeach()
symsplit_discover_tests(unit_tests unit
  SLOW "Fit.TheBoundFromLambdaAllowsForTheGradientsRounding" "FitNist.SolvesAtLeast48FromAGradient")
gtest_discover_tests(allocation_tests DISCOVERY_MODE PRE_TEST)
gtest_discover_tests(sync_tests DISCOVERY_MODE PRE_TEST)
gtest_discover_tests(thread_tests DISCOVERY_MODE PRE_TEST PROPERTIES LABELS threads)

# Each of these must fail to compile, with an error that names what the type lacks.
foreach(lacks dimension step draw reference)
  if(lacks STREQUAL "reference")
    set(error "write `auto& gradient`")
  elseif(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    set(error "the required expression [^\n]*[.]${lacks}[(][^\n]* is invalid")
  else()
    set(error "no member named '${lacks}'.*1 error generated")
  endif()
  add_library(lacks_${lacks} OBJECT EXCLUDE_FROM_ALL core/lacks_member.cpp)
  target_link_libraries(lacks_${lacks} PRIVATE symsplit::symsplit)
  target_compile_definitions(lacks_${lacks} PRIVATE LACKS_${lacks})
  set_target_properties(lacks_${lacks} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  add_test(NAME Concepts.ErrorNames_${lacks} COMMAND ${CMAKE_COMMAND} --build ${PROJECT_BINARY_DIR} --target lacks_${lacks})
  set_tests_properties(Concepts.ErrorNames_${lacks} PROPERTIES
    PASS_REGULAR_EXPRESSION "${error}" RUN_SERIAL ON LABELS slow)
endforeach()
add_library(lacks_nothing OBJECT core/lacks_member.cpp)
target_link_libraries(lacks_nothing PRIVATE symsplit::symsplit)
unoptimized(lacks_nothing)

# The kernels must compile with the -march of the newest processors, though this machine may not run the result.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  foreach(processor sapphirerapids znver5)
    add_library(for_${processor} OBJECT ../modules/kernels/products.cpp)
    target_include_directories(for_${processor} PRIVATE ../modules)
    target_link_libraries(for_${processor} PRIVATE hwy::hwy)
    target_compile_features(for_${processor} PRIVATE cxx_std_20)
    target_compile_options(for_${processor} PRIVATE -march=${processor} -O0)
    set_target_properties(for_${processor} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  endforeach()
endif()

if(TARGET symsplit_cli)
  file(GLOB files CONFIGURE_DEPENDS cli/test_*.py)
  list(FILTER files EXCLUDE REGEX "/test_mpi.py$")
  foreach(file ${files})
    string(REGEX REPLACE ".*/test_(.*).py" "Command.\\1" name ${file})
    # Tests on the paper's data sets are an entry of their own, so that the rest still show as passed without them.
    symsplit_pytest(${name} ${file} MARKS "not data")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
    file(STRINGS ${file} marked REGEX "pytest.mark.data" LIMIT_COUNT 1)
    if(marked)
      symsplit_pytest(${name}.data ${file} MARKS data)
      set_tests_properties(${name}.data PROPERTIES LABELS slow COST 100) # The costliest start first.
    endif()
  endforeach()
  set_tests_properties(Command.solver Command.fourth_order PROPERTIES LABELS slow COST 100)
  add_dependencies(quick_tests symsplit_cli)
endif()

# scripts/test-package builds these as a separate project too.
foreach(consumer import_only with_eigen with_xtensor)
  add_executable(${consumer} consumer/${consumer}.cpp)
  target_link_libraries(${consumer} PRIVATE symsplit::analysis symsplit::io)
  unoptimized(${consumer})
  add_dependencies(quick_tests ${consumer})
  add_test(NAME Consumer.${consumer} COMMAND ${consumer})
endforeach()
target_link_libraries(with_eigen PRIVATE Eigen3::Eigen)

get_property(libraries DIRECTORY ../modules PROPERTY BUILDSYSTEM_TARGETS)
list(TRANSFORM libraries REPLACE ".+" "$<TARGET_FILE:\\0>")
list(JOIN libraries ":" libraries)
symsplit_pytest(Consumer.symbols ${CMAKE_CURRENT_SOURCE_DIR}/consumer/test_symbols.py "ARCHIVES=${libraries}")

get_property(examples GLOBAL PROPERTY symsplit_examples)
foreach(example ${examples})
  symsplit_pytest(Example.${example} ${CMAKE_CURRENT_SOURCE_DIR}/examples/test_examples.py::test_${example}
    "EXAMPLES=$<TARGET_FILE_DIR:${example}>")
  set_tests_properties(Example.${example} PROPERTIES LABELS slow)
endforeach()

if(TARGET symsplit::mpi)
  add_subdirectory(mpi)
endif()
add_subdirectory(fuzz)
add_subdirectory(released)
