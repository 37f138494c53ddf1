module;
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <string>
#include <system_error>
#include <tuple>
module symsplit.io;
import :cells;

namespace symsplit {
namespace {

[[noreturn]] void cannot_write(const std::string& path, int error) {
  throw file_error(fmt::format("cannot write {}: {}", path, std::generic_category().message(error)));
}

/// Writes all the text and closes the file. Returns errno, or 0.
int finish(int file, std::string_view text, bool durable) {
  int error = 0;
  while (!text.empty() && error == 0) {
    if (const ssize_t written = write(file, text.data(), text.size()); written >= 0)
      text.remove_prefix(static_cast<std::size_t>(written));
    else if (errno != EINTR)
      error = errno;
  }
  if (error == 0 && durable && fsync(file) != 0) error = errno;
  return close(file) != 0 && error == 0 ? errno : error;
}

/// 1 for /dev/fd/1.
std::optional<int> descriptor_named(const std::filesystem::path& path) {
  std::error_code unknown;
  const auto number = parse_count(path.filename().string());
  if (!number || *number > 1 << 30 || !std::filesystem::equivalent(path.parent_path(), "/dev/fd", unknown))
    return std::nullopt;
  return static_cast<int>(*number);
}

/// Follows links, even to a file that does not exist yet, but not those that stand for this process's open
/// files.
std::filesystem::path followed(std::filesystem::path path) {
  std::error_code error;
  for (int links = 0; links < 40 && !descriptor_named(path) && std::filesystem::is_symlink(path, error);
       ++links)
    path = path.parent_path() / std::filesystem::read_symlink(path, error);
  return path;
}

/// As far as the system allows: only root may give a file away, but a member may keep its group.
void inherit(int file, const struct stat& old) {
  if (fchown(file, old.st_uid, old.st_gid) != 0)
    std::ignore = fchown(file, static_cast<uid_t>(-1), old.st_gid);
  fchmod(file, old.st_mode & 0777);
}

}  // namespace

void write_file(const std::string& path, std::string_view text) {
  const std::string target = followed(path);
  struct stat old{};
  const bool exists = stat(target.c_str(), &old) == 0;
  if (!exists && errno == ELOOP) cannot_write(path, errno);
  // A pipe or a device must not be replaced, and /dev/stdout goes on from where it stands.
  if (const auto open_already = descriptor_named(target); open_already || (exists && !S_ISREG(old.st_mode))) {
    if (open_already) std::fflush(nullptr);
    const int file =
        open_already ? fcntl(*open_already, F_DUPFD_CLOEXEC, 0) : open(path.c_str(), O_WRONLY | O_CLOEXEC);
    if (const int error = file < 0 ? errno : finish(file, text, false); error != 0) cannot_write(path, error);
    return;
  }
  static std::atomic<unsigned> serial;
  std::string temporary;
  int file = -1;
  do {
    temporary = fmt::format("{}.{}-{}.tmp", target, getpid(), serial++);
    file = open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, exists ? 0600 : 0666);
  } while (file < 0 && errno == EEXIST);
  if (file < 0) cannot_write(path, errno);
  if (exists) inherit(file, old);
  int error = finish(file, text, true);
  if (error == 0 && rename(temporary.c_str(), target.c_str()) != 0) error = errno;
  if (error == 0) return;
  unlink(temporary.c_str());
  cannot_write(path, error);
}

}  // namespace symsplit
