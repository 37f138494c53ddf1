find_package(rapidcheck REQUIRED)

add_executable(properties
  bias_order.cpp coverage.cpp local_order.cpp resume.cpp reversal.cpp round_trip.cpp sampled_bias.cpp theory.cpp)
target_sources(properties PRIVATE FILE_SET CXX_MODULES FILES cases.cppm)
target_include_directories(properties PRIVATE ../tests)
target_link_libraries(properties PRIVATE symsplit::analysis symsplit::io rapidcheck GTest::gtest_main)
# Only the long seeded runs repay optimising.
set_source_files_properties(bias_order.cpp coverage.cpp local_order.cpp resume.cpp reversal.cpp round_trip.cpp theory.cpp
  PROPERTIES COMPILE_OPTIONS -O0)
gtest_discover_tests(properties DISCOVERY_MODE PRE_TEST TEST_FILTER "-Sampled*" PROPERTIES LABELS property)
gtest_discover_tests(properties DISCOVERY_MODE PRE_TEST TEST_FILTER "Sampled*" PROPERTIES LABELS slow-property)
