find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

add_executable(symsplit_cli advice.cpp exact.cpp fit.cpp fit_report.cpp outputs.cpp plot.cpp predict.cpp problem.cpp report.cpp studies.cpp verdict.cpp main.cpp)
target_sources(symsplit_cli PRIVATE FILE_SET CXX_MODULES FILES cli.cppm)
target_link_libraries(symsplit_cli PRIVATE
  symsplit::analysis symsplit::io CLI11::CLI11 fmt::fmt nlohmann_json::nlohmann_json)
target_compile_definitions(symsplit_cli PRIVATE SYMSPLIT_VERSION="${PROJECT_VERSION}")
set_target_properties(symsplit_cli PROPERTIES OUTPUT_NAME symsplit)
# Parsing arguments takes no time to run, and most of the command's time to optimise.
# The linker keeps the first copy of each template, so this file comes last, or the methods would run unoptimised.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)
