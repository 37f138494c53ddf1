find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

add_library(symsplit_command STATIC advice.cpp command_line.cpp exact.cpp fit.cpp fit_report.cpp outputs.cpp plot.cpp predict.cpp
  problem.cpp report.cpp studies.cpp supervisor.cpp team.cpp verdict.cpp)
target_sources(symsplit_command PUBLIC FILE_SET CXX_MODULES FILES cli.cppm common.cppm fitting.cppm)
target_link_libraries(symsplit_command PUBLIC symsplit::analysis symsplit::io fmt::fmt nlohmann_json::nlohmann_json PRIVATE CLI11::CLI11)
# Parsing arguments takes no time to run, and most of the command's time to optimise. It instantiates no numerical code.
set_source_files_properties(command_line.cpp PROPERTIES COMPILE_OPTIONS -O0 COMPILE_DEFINITIONS SYMSPLIT_VERSION="${PROJECT_VERSION}")

add_executable(symsplit_cli main.cpp)
target_link_libraries(symsplit_cli PRIVATE symsplit_command)
set_target_properties(symsplit_cli PROPERTIES OUTPUT_NAME symsplit)

if(TARGET symsplit::mpi)
  add_executable(symsplit_mpi_cli mpi_main.cpp)
  target_link_libraries(symsplit_mpi_cli PRIVATE symsplit_command symsplit::mpi)
  set_target_properties(symsplit_mpi_cli PROPERTIES OUTPUT_NAME symsplit-mpi)
endif()
