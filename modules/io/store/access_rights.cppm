/// Gives a new file the access rights of the one that it replaces, and never more.
module;
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <string>
#include <string_view>
module symsplit.io:access_rights;

namespace symsplit {

/// Access control lists are attributes under `system`, and must be kept. Returns errno, or 0.
int copy_attributes(const std::string& old, int file) {
  fremovexattr(file, "system.posix_acl_access");  // It may have come from the folder's default.
  std::string names(XATTR_LIST_MAX, '\0');
  names.resize(
      static_cast<std::size_t>(std::max<ssize_t>(listxattr(old.c_str(), names.data(), names.size()), 0)));
  std::string value(XATTR_SIZE_MAX, '\0');
  for (std::size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
    const char* const name = &names[at];
    const bool is_list = std::string_view(name).starts_with("system.");
    if (!is_list && !std::string_view(name).starts_with("user.") &&
        std::string_view(name) != "security.selinux")
      continue;
    const ssize_t size = getxattr(old.c_str(), name, value.data(), value.size());
    const bool is_copied =
        size >= 0 && fsetxattr(file, name, value.data(), static_cast<std::size_t>(size), 0) == 0;
    if (is_list && !is_copied) return errno;
  }
  return 0;
}

/// Only root may give a file away, and only a member may keep its group. Another group gets no more than
/// everyone does. Returns errno, or 0.
int copy_access_rights(const std::string& old, const struct stat& status, int file) {
  const bool keeps_group = fchown(file, status.st_uid, status.st_gid) == 0 ||
                           fchown(file, static_cast<uid_t>(-1), status.st_gid) == 0;
  if (const int error = copy_attributes(old, file); error != 0) return error;
  const mode_t mode = status.st_mode & 0777;
  const mode_t beyond_others = S_IRWXG & ~((mode & S_IRWXO) << 3);
  fchmod(file, keeps_group ? mode : mode & ~beyond_others);  // Some file systems have no modes.
  return 0;
}

}  // namespace symsplit
