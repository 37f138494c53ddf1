include(GoogleTest)

# symsplit_discover_tests(<target> <label> SLOW <pattern>...) adds a program's tests. Those that match a pattern get
# the label slow-<label>, and unoptimised builds leave them out. Shorter tests run the same code there.
function(symsplit_discover_tests target label)
  cmake_parse_arguments(PARSE_ARGV 2 given "" "" SLOW)
  string(JOIN ":" slow ${given_SLOW})
  gtest_discover_tests(${target} DISCOVERY_MODE PRE_TEST TEST_FILTER "-${slow}" PROPERTIES LABELS ${label})
  gtest_discover_tests(${target} DISCOVERY_MODE PRE_TEST TEST_FILTER "${slow}" PROPERTIES LABELS slow-${label} COST 50)
endfunction()
