# symsplit_joined_module(<target> <stem> <file>...) gives the target the module that these files make up, as the two
# units <stem>.cppm and <stem>.cpp in the build folder. join.cmake writes them, and says why.
function(symsplit_joined_module target stem)
  set(script "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/join.cmake")
  set(stem "${CMAKE_CURRENT_BINARY_DIR}/${stem}")
  add_custom_command(OUTPUT "${stem}.cppm" "${stem}.cpp" DEPENDS ${ARGN} "${script}"
    COMMAND "${CMAKE_COMMAND}" "-DSOURCES=${ARGN}" "-DSTEM=${stem}" -P "${script}"
    COMMENT "Joining the sources of ${target}" VERBATIM)
  target_sources(${target} PRIVATE "${stem}.cpp"
    PUBLIC FILE_SET CXX_MODULES BASE_DIRS "${CMAKE_CURRENT_BINARY_DIR}" FILES "${stem}.cppm")
endfunction()
