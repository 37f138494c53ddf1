# Compiles the standard library's headers once, as a Clang header module. Otherwise each module unit keeps its own copy
# of them, and every importer merges all the copies, which is three quarters of the build's time.
# Nothing of this reaches the package. It hides a missing #include, so scripts/test-package builds without it.
set(headers algorithm array atomic barrier bit cerrno charconv chrono cmath compare complex concepts condition_variable
  csignal cstddef cstdint cstdio cstdlib cstring deque exception filesystem fstream functional initializer_list iomanip
  iosfwd iostream istream iterator limits map memory mutex numbers numeric optional random set span sstream stdexcept
  string string_view system_error thread tuple type_traits unordered_map utility variant vector)
find_path(SYMSPLIT_STANDARD_HEADERS_DIR vector PATHS ${CMAKE_CXX_IMPLICIT_INCLUDE_DIRECTORIES} NO_DEFAULT_PATH REQUIRED)
list(TRANSFORM headers REPLACE ".+" "  header \"${SYMSPLIT_STANDARD_HEADERS_DIR}/\\0\"\n")
list(JOIN headers "" headers)

string(TOUPPER "${CMAKE_BUILD_TYPE}" configuration)
separate_arguments(flags UNIX_COMMAND "${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_${configuration}}")
string(MD5 settings "${CMAKE_CXX_COMPILER_VERSION} ${flags} ${headers}")
set(stem "${PROJECT_BINARY_DIR}/standard-headers/${settings}")
set(use_map -fmodules -fno-implicit-modules -fno-implicit-module-maps "-fmodule-map-file=${stem}.modulemap")

# It is made here, since even the scan for imports needs it, and again if any header has changed.
macro(read_inputs)
  file(READ "${stem}.d" inputs)
  string(REGEX MATCHALL " /usr/[^ \n]+" inputs "${inputs}")
  list(TRANSFORM inputs STRIP)
endmacro()
if(EXISTS "${stem}.d")
  read_inputs()
  foreach(input ${inputs} ${CMAKE_CXX_COMPILER})
    if(NOT "${stem}.pcm" IS_NEWER_THAN "${input}")
      file(REMOVE "${stem}.pcm")
    endif()
  endforeach()
endif()
if(NOT EXISTS "${stem}.pcm")
  file(WRITE "${stem}.modulemap" "module standard_headers [system] {\n${headers}  export *\n}\n")
  execute_process(COMMAND ${CMAKE_CXX_COMPILER} ${flags} -std=gnu++20 -fPIC ${use_map} -fmodule-name=standard_headers
    -Xclang -emit-module -MD -MF ${stem}.d -x c++ -c ${stem}.modulemap -o ${stem}.pcm COMMAND_ERROR_IS_FATAL ANY)
endif()
read_inputs()
foreach(input ${inputs})
  cmake_path(NORMAL_PATH input)
  list(APPEND normal_inputs ${input})
endforeach()
list(REMOVE_DUPLICATES normal_inputs)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${normal_inputs})

# The forced include shows the headers to a file that has none, as the copies in the modules would.
foreach(option ${use_map} "-fmodule-file=${stem}.pcm" -Xclang=-module-file-deps -includecstddef)
  add_compile_options("$<BUILD_LOCAL_INTERFACE:${option}>")
endforeach()
