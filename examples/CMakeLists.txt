set(examples averaging checkpoints composing_flows first_run neural_network new_integrator own_problem)
foreach(example ${examples})
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE symsplit::analysis symsplit::io)
endforeach()
set_property(GLOBAL PROPERTY symsplit_examples ${examples})

if(TARGET symsplit::mpi)
  add_executable(mpi_fit mpi_fit.cpp)
  target_link_libraries(mpi_fit PRIVATE symsplit::mpi symsplit::io)
endif()

add_subdirectory(cli)
