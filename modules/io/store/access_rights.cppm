/// Gives a new file the access rights of the one that it replaces.
module;
#include <linux/limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <span>
#include <string>
module symsplit.io:access_rights;

namespace symsplit {

constexpr const char* posix_list = "system.posix_acl_access";

/// Limits the owning group's entry in a POSIX access control list to `rights`.
void limit_group_entry(std::span<char> list, mode_t rights) {
  constexpr std::size_t header = sizeof(posix_acl_xattr_header), entry = sizeof(posix_acl_xattr_entry);
  for (std::size_t at = header; at + entry <= list.size(); at += entry) {  // The fields are little-endian.
    char& own = list[at + offsetof(posix_acl_xattr_entry, e_perm)];
    if (list[at] == ACL_GROUP_OBJ) own = static_cast<char>(own & static_cast<char>(rights));
  }
}

/// Copies extended attributes. Those under `system` are access control lists, and only a failure to copy
/// these is an error. Returns errno, or 0.
int copy_attributes(const std::string& old, int file, mode_t group_limit) {
  std::string names(XATTR_LIST_MAX, '\0');
  names.resize(
      static_cast<std::size_t>(std::max<ssize_t>(listxattr(old.c_str(), names.data(), names.size()), 0)));
  std::string value(XATTR_SIZE_MAX, '\0');
  for (std::size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
    const std::string name = &names[at];
    const bool is_list = name.starts_with("system.");
    if (!is_list && !name.starts_with("user.") && name != "security.selinux") continue;
    const ssize_t size = getxattr(old.c_str(), name.c_str(), value.data(), value.size());
    const auto content = std::span(value).first(static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
    if (name == posix_list) limit_group_entry(content, group_limit);
    const bool is_copied = size >= 0 && fsetxattr(file, name.c_str(), content.data(), content.size(), 0) == 0;
    if (is_list && !is_copied) return errno;
  }
  return 0;
}

/// Copies the owner, group, mode and attributes. Only root can keep another user as owner, and only a member
/// can keep the group. If the group changes, the new one gets no more rights than everyone has. Returns
/// errno, or 0.
int copy_access_rights(const std::string& old, const struct stat& status, int file) {
  const bool keeps_group = fchown(file, status.st_uid, status.st_gid) == 0 ||
                           fchown(file, static_cast<uid_t>(-1), status.st_gid) == 0;
  const mode_t group_limit = keeps_group ? S_IRWXO : status.st_mode & S_IRWXO;
  fremovexattr(file, posix_list);  // The new file may have inherited the folder's default list.
  fchmod(file, status.st_mode & (S_IRWXU | group_limit << 3 | S_IRWXO));  // Some file systems have no modes.
  return copy_attributes(old, file, group_limit);                         // A list sets the mode again.
}

}  // namespace symsplit
