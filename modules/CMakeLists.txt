find_package(xtensor REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(hwy REQUIRED)
find_package(TBB REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
find_path(SYMSPLIT_PCG_INCLUDE_DIR pcg_random.hpp REQUIRED)

# symsplit_module(<name> INTERFACES <.cppm>... [INTERNALS <.cppm>...] SOURCES <.cpp>...) makes the library symsplit::<name>.
function(symsplit_module name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "INTERFACES;INTERNALS;SOURCES")
  string(REPLACE "symsplit_symsplit" "symsplit" target "symsplit_${name}")
  add_library(${target} STATIC ${arg_SOURCES})
  add_library(symsplit::${name} ALIAS ${target})
  target_sources(${target} PUBLIC FILE_SET CXX_MODULES FILES ${arg_INTERFACES})
  if(arg_INTERNALS)
    target_sources(${target} PRIVATE FILE_SET internals TYPE CXX_MODULES FILES ${arg_INTERNALS})
  endif()
  target_compile_features(${target} PUBLIC cxx_std_20)
  target_include_directories(${target} PRIVATE "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/modules>")
  target_link_libraries(${target} PRIVATE fmt::fmt)
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name} POSITION_INDEPENDENT_CODE ON)
endfunction()

symsplit_module(symsplit
  INTERFACES
    symsplit.cppm
    core/batches.cppm core/concepts.cppm core/errors.cppm core/gradient.cppm core/operators.cppm core/random.cppm
    core/state.cppm core/threads.cppm core/vector.cppm
    orderings/any_ordering.cppm orderings/orderings.cppm
    integrators/adaptive.cppm integrators/any_integrator.cppm integrators/compositions.cppm
    integrators/epoch_map.cppm integrators/flows.cppm integrators/methods.cppm
    solve/average.cppm solve/divergence.cppm solve/extrapolate.cppm solve/fit.cppm solve/metric.cppm
    solve/minimize.cppm
    solve/reference.cppm solve/run.cppm solve/schedules.cppm solve/svrg.cppm solve/tuning.cppm
    problems/data.cppm problems/linear.cppm problems/model_problem.cppm problems/row_problem.cppm
  SOURCES
    core/errors.cpp core/random.cpp core/threads.cpp solve/metric.cpp
    problems/curvature.cpp problems/data.cpp problems/linear.cpp
    kernels/linear_algebra.cpp kernels/linear_gradient.cpp kernels/memory.cpp kernels/threads.cpp)
target_include_directories(symsplit SYSTEM PRIVATE "$<BUILD_INTERFACE:${SYMSPLIT_PCG_INCLUDE_DIR}>")
target_link_libraries(symsplit PUBLIC xtensor PRIVATE hwy::hwy TBB::tbb "$<BUILD_LOCAL_INTERFACE:Eigen3::Eigen>")
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread")
  set_source_files_properties(kernels/threads.cpp PROPERTIES COMPILE_OPTIONS "-fno-sanitize=thread;-DSYMSPLIT_TSAN")
endif()

symsplit_module(analysis
  INTERFACES
    analysis/analysis.cppm analysis/ensemble.cppm analysis/exact.cppm analysis/experiments.cppm
    analysis/lockstep.cppm analysis/order.cppm analysis/theory.cppm
  SOURCES
    analysis/ensemble.cpp analysis/exact.cpp analysis/experiments.cpp analysis/order.cpp analysis/theory.cpp)
target_link_libraries(symsplit_analysis PUBLIC symsplit)

symsplit_module(io
  INTERFACES io/io.cppm io/checkpoint.cppm io/dataset.cppm io/files.cppm io/model.cppm
  INTERNALS io/cells.cppm io/json.cppm io/layout.cppm io/plain_rows.cppm io/records.cppm io/source.cppm io/table.cppm
  SOURCES
    io/checkpoint.cpp io/dataset.cpp io/delimited.cpp io/features.cpp io/files.cpp io/labels.cpp io/libsvm.cpp
    io/model.cpp io/npy.cpp io/predict.cpp io/table.cpp)
target_link_libraries(symsplit_io PUBLIC symsplit PRIVATE "$<BUILD_LOCAL_INTERFACE:nlohmann_json::nlohmann_json>")

if(MPI_FOUND)
  symsplit_module(mpi INTERFACES mpi/mpi.cppm mpi/communicator.cppm mpi/distributed.cppm SOURCES mpi/communicator.cpp)
  target_link_libraries(symsplit_mpi PUBLIC symsplit PRIVATE MPI::MPI_CXX)
endif()

# CMake records the installed paths of module sources only if the rule is in their target's own directory.
function(symsplit_install export)
  install(TARGETS ${ARGN} EXPORT ${export} FILE_SET CXX_MODULES DESTINATION ${CMAKE_INSTALL_DATADIR}/symsplit/modules)
  install(EXPORT ${export} NAMESPACE symsplit:: DESTINATION ${symsplit_config_dir} CXX_MODULES_DIRECTORY ${export})
endfunction()

if(SYMSPLIT_INSTALL)
  symsplit_install(symsplit-targets symsplit symsplit_analysis symsplit_io)
  if(MPI_FOUND)
    symsplit_install(symsplit-mpi-targets symsplit_mpi)
  endif()
endif()
