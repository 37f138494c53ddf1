# A relocatable package: the command and a versioned CMake config. modules/ installs the libraries.
include(CMakePackageConfigHelpers)

foreach(command symsplit_cli symsplit_mpi_cli)
  if(TARGET ${command})
    install(TARGETS ${command})
  endif()
endforeach()

write_basic_package_version_file(symsplit-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/follow-importers.cmake cmake/require-modules.cmake ${PROJECT_BINARY_DIR}/symsplit-config.cmake
  ${PROJECT_BINARY_DIR}/symsplit-config-version.cmake DESTINATION ${symsplit_config_dir})
install(FILES LICENSE TYPE DOC)

# An importer's errors name lines of the sources, so those are installed too, and named from the package's data folder.
install(DIRECTORY modules DESTINATION ${CMAKE_INSTALL_DATADIR}/symsplit/sources FILES_MATCHING PATTERN *.cppm PATTERN kernels EXCLUDE)
install(CODE "set(checkout [[${PROJECT_SOURCE_DIR}]])")
install(CODE [[
  set(interfaces ${CMAKE_INSTALL_MANIFEST_FILES})
  list(FILTER interfaces INCLUDE REGEX "/symsplit/modules/[a-z]+[.]cppm$")
  foreach(interface IN LISTS interfaces)
    file(READ "$ENV{DESTDIR}${interface}" text)
    string(REPLACE " \"${checkout}/" " \"symsplit/sources/" text "${text}")
    file(WRITE "$ENV{DESTDIR}${interface}" "${text}")
  endforeach()
]])

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  include(CPack)
endif()
