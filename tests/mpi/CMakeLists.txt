add_executable(mpi_tests)
symsplit_join(mpi_tests mpi_tests ${CMAKE_CURRENT_SOURCE_DIR}/distributed_test.cpp ${CMAKE_CURRENT_SOURCE_DIR}/fit_test.cpp)
target_include_directories(mpi_tests PRIVATE ..)
target_link_libraries(mpi_tests PRIVATE symsplit::mpi symsplit::analysis symsplit::io GTest::gtest)
unoptimized(mpi_tests)
add_dependencies(quick_tests mpi_tests)

add_test(NAME Mpi.Ranks1 COMMAND ${mpirun} 1 $<TARGET_FILE:mpi_tests> --gtest_filter=Distributed.*-*RanksThatDisagree*)
foreach(ranks 2 3)
  add_test(NAME Mpi.Ranks${ranks} COMMAND ${mpirun} ${ranks} $<TARGET_FILE:mpi_tests> --gtest_filter=-Restart.*)
endforeach()

add_executable(mpi_standard_tests standard_test.cpp)
target_include_directories(mpi_standard_tests PRIVATE ..)
target_link_libraries(mpi_standard_tests PRIVATE symsplit::mpi MPI::MPI_CXX GTest::gtest_main)
unoptimized(mpi_standard_tests)
add_dependencies(quick_tests mpi_standard_tests)
add_test(NAME Mpi.Standard COMMAND ${mpirun} 1 $<TARGET_FILE:mpi_standard_tests>)

add_test(NAME Mpi.Clean COMMAND ${CMAKE_COMMAND} -E rm -f killed.json)
add_test(NAME Mpi.Killed COMMAND ${mpirun} 2 $<TARGET_FILE:mpi_tests> --gtest_filter=Restart.ARankIsKilled)
add_test(NAME Mpi.Resumed COMMAND ${mpirun} 3 $<TARGET_FILE:mpi_tests> --gtest_filter=Restart.TheJobResumes)
set_tests_properties(Mpi.Clean PROPERTIES FIXTURES_SETUP clean)
set_tests_properties(Mpi.Killed PROPERTIES FIXTURES_REQUIRED clean FIXTURES_SETUP killed PASS_REGULAR_EXPRESSION "signal 9")
set_tests_properties(Mpi.Resumed PROPERTIES FIXTURES_REQUIRED killed)

if(TARGET mpi_fit)
  add_dependencies(quick_tests mpi_fit symsplit_mpi_cli)
  list(JOIN mpirun " " launcher)
  symsplit_pytest(Mpi.Command ${CMAKE_CURRENT_SOURCE_DIR}/../cli/test_mpi.py "MPIRUN=${launcher}" "MPI_FIT=$<TARGET_FILE:mpi_fit>"
    "SYMSPLIT_MPI=$<TARGET_FILE:symsplit_mpi_cli>")
endif()

get_property(tests DIRECTORY PROPERTY TESTS)
set_tests_properties(${tests} PROPERTIES RUN_SERIAL ON TIMEOUT 300)

add_library(with_mpi OBJECT ../consumer/with_mpi.cpp) # scripts/test-package runs it.
target_link_libraries(with_mpi PRIVATE symsplit::mpi)
unoptimized(with_mpi)
