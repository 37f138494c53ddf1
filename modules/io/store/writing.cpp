module;
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <filesystem>
#include <string>
#include <system_error>
module symsplit.io;

namespace symsplit {
namespace {

[[noreturn]] void fail(const std::string& path, int error) {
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

}  // namespace

void write_file(const std::string& path, std::string_view text) {
  struct stat old{};
  const bool exists = stat(path.c_str(), &old) == 0;
  if (exists && !S_ISREG(old.st_mode)) {  // A pipe or a device must not be replaced.
    const int file = open(path.c_str(), O_WRONLY | O_CLOEXEC);
    if (const int error = file < 0 ? errno : finish(file, text, false); error != 0) fail(path, error);
    return;
  }
  const std::string target = exists ? std::filesystem::canonical(path).string() : path;
  static std::atomic<unsigned> serial;
  std::string temporary;
  int file = -1;
  do {
    temporary = fmt::format("{}.{}-{}.tmp", target, getpid(), serial++);
    file =
        open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, exists ? old.st_mode & 0777 : 0666);
  } while (file < 0 && errno == EEXIST);
  if (file < 0) fail(path, errno);
  int error = finish(file, text, true);
  if (error == 0 && rename(temporary.c_str(), target.c_str()) != 0) error = errno;
  if (error == 0) return;
  unlink(temporary.c_str());
  fail(path, error);
}

}  // namespace symsplit
