# A relocatable package: the command and a versioned CMake config. modules/ installs the libraries.
include(CMakePackageConfigHelpers)

foreach(command symsplit_cli symsplit_mpi_cli)
  if(TARGET ${command})
    install(TARGETS ${command})
  endif()
endforeach()

write_basic_package_version_file(symsplit-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/symsplit-config.cmake cmake/require-modules.cmake ${PROJECT_BINARY_DIR}/symsplit-config-version.cmake
  DESTINATION ${symsplit_config_dir})
install(FILES LICENSE TYPE DOC)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  include(CPack)
endif()
