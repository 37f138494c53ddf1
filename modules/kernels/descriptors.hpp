// A parent process may hand over a pipe that does not block. These wait for it all the same.
#pragma once

#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <string_view>

namespace symsplit::kernels {

/// After a read or a write has failed: whether to try again, which it may first wait for. `event` is POLLIN
/// or POLLOUT.
inline bool may_retry(int file, short event) {
  pollfd wanted{file, event, 0};
  return errno == EINTR || (errno == EAGAIN && (poll(&wanted, 1, -1) >= 0 || errno == EINTR));
}

/// Returns errno, or 0.
inline int write_all(int file, std::string_view text) {
  while (!text.empty()) {
    if (const ssize_t written = write(file, text.data(), text.size()); written >= 0)
      text.remove_prefix(static_cast<std::size_t>(written));
    else if (!may_retry(file, POLLOUT))
      return errno;
  }
  return 0;
}

}  // namespace symsplit::kernels
