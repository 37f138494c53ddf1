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

// A file's group may have to change. Its old members then count as others, and some others become members.
// So that nobody gains a right, the group and the others keep only the rights that both had.

mode_t with_common_rights(mode_t mode) {
  const mode_t common = mode & (mode >> 3) & S_IRWXO;
  return (mode & S_IRWXU) | common << 3 | common;
}

/// The same for a POSIX access control list, whose fields are little-endian.
void keep_common_rights(std::span<char> list) {
  constexpr std::size_t header = sizeof(posix_acl_xattr_header), entry = sizeof(posix_acl_xattr_entry);
  const auto rights = [&](std::size_t at) -> char& {
    return list[at + offsetof(posix_acl_xattr_entry, e_perm)];
  };
  char common = S_IRWXO;
  for (std::size_t at = header; at + entry <= list.size(); at += entry)
    if (list[at] != ACL_USER_OBJ && list[at] != ACL_USER) common = static_cast<char>(common & rights(at));
  for (std::size_t at = header; at + entry <= list.size(); at += entry)
    if (list[at] == ACL_GROUP_OBJ || list[at] == ACL_OTHER) rights(at) = common;
}

/// Copies extended attributes. Those under `system` are access control lists, and only a failure to copy
/// these is an error. Returns errno, or 0.
int copy_attributes(const std::string& old, int file, bool keeps_group) {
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
    if (name == posix_list && !keeps_group) keep_common_rights(content);
    const bool is_copied = size >= 0 && fsetxattr(file, name.c_str(), content.data(), content.size(), 0) == 0;
    if (is_list && !is_copied) return errno;
  }
  return 0;
}

/// Copies the owner, group, mode and attributes. Only root can keep another user as owner, and only a member
/// can keep the group. Returns errno, or 0.
int copy_access_rights(const std::string& old, const struct stat& status, int file) {
  const bool keeps_group = fchown(file, status.st_uid, status.st_gid) == 0 ||
                           fchown(file, static_cast<uid_t>(-1), status.st_gid) == 0;
  const mode_t mode = status.st_mode & (S_IRWXU | S_IRWXG | S_IRWXO);
  fremovexattr(file, posix_list);  // The new file may have inherited the folder's default list.
  fchmod(file, keeps_group ? mode : with_common_rights(mode));  // Some file systems have no modes.
  return copy_attributes(old, file, keeps_group);               // A list sets the mode again.
}

}  // namespace symsplit
