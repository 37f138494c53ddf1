find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cppm *.cpp)
list(FILTER sources EXCLUDE REGEX "/(command_line|main|mpi_main)[.]cpp$")
add_library(symsplit_command STATIC command_line.cpp)
symsplit_join(symsplit_command cli ${sources})
target_link_libraries(symsplit_command PUBLIC symsplit::analysis symsplit::io fmt::fmt nlohmann_json::nlohmann_json PRIVATE CLI11::CLI11)
target_include_directories(symsplit_command PRIVATE ../modules)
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
