// A parent process may hand over a non-blocking pipe. These functions wait for it as if it were blocking.
#pragma once

#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <string_view>

namespace symsplit::kernels {

/// Whether to try again after a read or a write has failed. If the file was not ready, this first waits for
/// `event`, which is POLLIN or POLLOUT.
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
