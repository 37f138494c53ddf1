# A relocatable package: the libraries, their module sources, the command and a versioned CMake config.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/symsplit)

function(symsplit_install export)
  install(TARGETS ${ARGN} EXPORT ${export} FILE_SET CXX_MODULES DESTINATION ${CMAKE_INSTALL_DATADIR}/symsplit/modules)
  install(EXPORT ${export} NAMESPACE symsplit:: DESTINATION ${config_dir} CXX_MODULES_DIRECTORY ${export})
endfunction()

symsplit_install(symsplit-targets symsplit symsplit_analysis symsplit_io)
if(TARGET symsplit_mpi)
  symsplit_install(symsplit-mpi-targets symsplit_mpi)
endif()
if(TARGET symsplit_cli)
  install(TARGETS symsplit_cli)
endif()

write_basic_package_version_file(symsplit-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/symsplit-config.cmake cmake/require-modules.cmake ${PROJECT_BINARY_DIR}/symsplit-config-version.cmake
  DESTINATION ${config_dir})
install(FILES LICENSE TYPE DOC)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  include(CPack)
endif()
