find_package(rapidcheck REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
add_executable(properties ${sources})
target_sources(properties PRIVATE FILE_SET CXX_MODULES FILES cases.cppm)
target_include_directories(properties PRIVATE ../tests)
target_link_libraries(properties PRIVATE symsplit::analysis symsplit::io rapidcheck GTest::gtest_main)
add_dependencies(quick_tests properties)
# Only the long seeded runs repay optimising.
list(FILTER sources EXCLUDE REGEX "^sampled_")
set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS -O0)
gtest_discover_tests(properties DISCOVERY_MODE PRE_TEST TEST_FILTER "-Sampled*" PROPERTIES LABELS property)
gtest_discover_tests(properties DISCOVERY_MODE PRE_TEST TEST_FILTER "Sampled*" PROPERTIES LABELS slow-property COST 50)
