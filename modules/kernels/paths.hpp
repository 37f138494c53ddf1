// Where an output's path leads. The library asks when it writes, and the command asks before a long run.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <filesystem>
#include <optional>
#include <string>
#include <system_error>

namespace symsplit::kernels {

/// The descriptor that the path names, if any: 1 for /dev/fd/1.
inline std::optional<int> descriptor_named(const std::filesystem::path& path) {
  const std::string name = path.filename();
  int number = -1;
  const char* end = std::from_chars(name.data(), name.data() + name.size(), number).ptr;
  std::error_code unknown;
  if (number < 0 || *end != '\0' || !std::filesystem::equivalent(path.parent_path(), "/dev/fd", unknown))
    return std::nullopt;
  return number;
}

/// Follows symbolic links, even to a file that does not exist yet. Stops at /dev/fd/N.
inline std::filesystem::path followed(std::filesystem::path path) {
  constexpr int most_links = 40;  // Linux's own limit.
  std::error_code unknown;
  for (int links = 0; links < most_links; ++links) {
    if (descriptor_named(path) || !std::filesystem::is_symlink(path, unknown)) break;
    path = path.parent_path() / std::filesystem::read_symlink(path, unknown);
  }
  return path;
}

/// The errno that forbids replacing the file, or 0. A rename alone would replace even a read-only file.
inline int obstacle_to_replacing(const std::filesystem::path& path) {
  return faccessat(AT_FDCWD, path.c_str(), W_OK, AT_EACCESS) == 0 || errno == ENOENT ? 0 : errno;
}

}  // namespace symsplit::kernels
