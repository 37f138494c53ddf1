# Sets `mpirun` to the command that starts the tests' and the benchmarks' ranks: Open MPI, on shared memory.
# The benchmarks read it from mpirun.txt in the build folder.
set(mpirun ${MPIEXEC_EXECUTABLE} --allow-run-as-root --oversubscribe --mca pml ob1 --mca btl self,vader)
execute_process(COMMAND ${MPIEXEC_EXECUTABLE} --version OUTPUT_VARIABLE version)
if(NOT version MATCHES " 5[.]") # Versions 4 and 6 can keep their launcher to loopback; 5 would not start.
  list(APPEND mpirun --mca oob_tcp_if_include lo)
endif()
file(WRITE "${PROJECT_BINARY_DIR}/mpirun.txt" "${mpirun}")
