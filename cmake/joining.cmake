# symsplit_join(<target> <stem> <file>...) has the target compile these files as one unit, <stem>.cpp in the build
# folder. If they make up a module, its interface is a second unit, <stem>.cppm. join.cmake writes them, and says why.
function(symsplit_join target stem)
  set(script "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/join.cmake")
  set(path "${CMAKE_CURRENT_BINARY_DIR}/${stem}")
  set(units "${path}.cpp")
  target_sources(${target} PRIVATE "${path}.cpp")
  if(ARGN MATCHES "[.]cppm(;|$)")
    list(APPEND units "${path}.cppm")
    target_sources(${target} PUBLIC FILE_SET CXX_MODULES BASE_DIRS "${CMAKE_CURRENT_BINARY_DIR}" FILES "${path}.cppm")
  endif()
  # Without DEPENDS_EXPLICIT_ONLY, the target would wait until all that it links had been built.
  add_custom_command(OUTPUT ${units} DEPENDS ${ARGN} "${script}" DEPENDS_EXPLICIT_ONLY
    COMMENT "Joining the sources of ${stem}" VERBATIM
    COMMAND "${CMAKE_COMMAND}" "-DSOURCES=${ARGN}" "-DSTEM=${path}" -P "${script}")
endfunction()
