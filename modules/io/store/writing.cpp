module;
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <string>
#include <system_error>

#include "kernels/descriptors.hpp"
#include "kernels/paths.hpp"
module symsplit.io;
import :access_rights;

namespace symsplit {
namespace {

/// Writes all the text and closes the file. Returns errno, or 0.
int finish(int file, std::string_view text, bool durable) {
  int error = kernels::write_all(file, text);
  if (error == 0 && durable && fsync(file) != 0) error = errno;
  return close(file) != 0 && error == 0 ? errno : error;
}

/// For a pipe or a device, which must not be replaced. A descriptor such as /dev/stdout is written at its
/// current position, so a shell's >> appends.
int write_in_place(const std::string& target, std::string_view text) {
  const auto open_already = kernels::descriptor_named(target);
  if (open_already) std::fflush(nullptr);
  const int file =
      open_already ? fcntl(*open_already, F_DUPFD_CLOEXEC, 0) : open(target.c_str(), O_WRONLY | O_CLOEXEC);
  return file < 0 ? errno : finish(file, text, false);
}

/// A rename survives a power cut only once its folder is synced. It is no error if the folder cannot be
/// opened, or its file system cannot sync folders.
int sync_folder(const std::filesystem::path& folder) {
  const int file = open((folder / ".").c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  const int error = file < 0 ? 0 : finish(file, "", true);
  return error == EINVAL || error == ENOTSUP ? 0 : error;
}

/// `old` is null for a new file. The temporary name does not include the target's, which may already be as
/// long as the system allows.
int write_and_rename(const std::filesystem::path& target, const struct stat* old, std::string_view text) {
  static std::atomic<unsigned> serial;
  std::string temporary;
  int file = -1;
  do {
    temporary = target.parent_path() / fmt::format("symsplit-{}-{}.tmp", getpid(), serial++);
    file = open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, old ? 0600 : 0666);
  } while (file < 0 && errno == EEXIST);
  if (file < 0) return errno;
  int error = old ? copy_access_rights(target, *old, file) : 0;
  if (error == 0)
    error = finish(file, text, true);
  else
    close(file);
  if (error == 0 && rename(temporary.c_str(), target.c_str()) != 0) error = errno;
  if (error != 0) unlink(temporary.c_str());
  return error;
}

}  // namespace

void write_file(const std::string& path, std::string_view text) {
  const auto check = [&](int error) {
    if (error != 0)
      throw file_error(fmt::format("cannot write {}: {}", path, std::generic_category().message(error)));
  };
  const std::filesystem::path target = kernels::followed(path);
  struct stat old{};
  const bool exists = stat(target.c_str(), &old) == 0;
  if (kernels::descriptor_named(target) || (exists && !S_ISREG(old.st_mode)))
    return check(write_in_place(target, text));
  check(kernels::obstacle_to_replacing(target));
  check(write_and_rename(target, exists ? &old : nullptr, text));
  if (const int error = sync_folder(target.parent_path()); error != 0)
    throw file_error(fmt::format("wrote {}, but cannot sync its folder: {}", path,
                                 std::generic_category().message(error)));
}

}  // namespace symsplit
