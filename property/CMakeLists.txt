file(GLOB sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/(own_fit|sampled_bias)[.]cpp$")
# Only the long seeded runs repay optimising. They come first, since the linker keeps a template's first copy.
add_executable(properties own_fit.cpp sampled_bias.cpp)
symsplit_join(properties properties ${sources})
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/properties.cpp PROPERTIES COMPILE_OPTIONS -O0)
target_include_directories(properties PRIVATE . ../tests)
target_link_libraries(properties PRIVATE symsplit::verify symsplit::io rapidcheck GTest::gtest_main)
add_dependencies(quick_tests properties)

symsplit_discover_tests(properties property
  SLOW "Sampled*" "OwnFitClaims.ConvergedMeansALocalMinimiser*" "FitClaims.ConvergedMeansWithin*"
  "PenalizedFitClaims.ALooserTolerance*" "Coverage.PeriodsAndStreams*" "Intervals.CoverTheTruthOfALikelihood")
