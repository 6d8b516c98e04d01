#pragma once

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "channel/channel.hpp"

namespace trihop::channel {

/// An eventfd with which one process wakes another's epoll set.
///
/// It starts out nearly full, and is rung by taking one from it, which wakes those who wait to
/// write. That way round because the peer shares its flags and its count, and so could make a write
/// block, while a read can be told not to.
class Bell {
 public:
  /// What to wait for. Each ring is an edge, so there is nothing to reset.
  static constexpr std::uint32_t rings = EPOLLOUT | EPOLLET;

  /// Makes one, and appends the peer's descriptor to `for_peer`.
  explicit Bell(std::vector<Fd>& for_peer)
      : fd_(os::check(::eventfd(0, EFD_CLOEXEC | EFD_SEMAPHORE), "cannot make an eventfd")) {
    if (::eventfd_write(fd(), eventfd_t{1} << 62) < 0 || !ring()) os::fail("cannot use an eventfd");
    for_peer.push_back(Fd::duplicate(fd()));
  }
  /// Throws `Violation` if waiting for `fd` could depend on the peer.
  Bell(Fd fd, const os::Epoll& any) : fd_(std::move(fd)) {
    // Eventfds and epoll sets both live in the kernel's file system of anonymous inodes.
    if (device_of(fd_.get()) != device_of(any.fd())) fail_violation("a bell that is no eventfd");
  }

  [[nodiscard]] int fd() const noexcept { return fd_.get(); }
  bool ring() const noexcept {
    eventfd_t one = 0;
    const iovec part{&one, sizeof one};
    return ::syscall(SYS_preadv2, fd(), &part, 1L, -1L, -1L, RWF_NOWAIT) > 0;
  }

 private:
  /// The file system that holds `fd`. This never asks a FUSE server.
  static std::pair<unsigned, unsigned> device_of(int fd) {
    struct statx status{};
    os::check(::statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status),
              "cannot stat a bell");
    return {status.stx_dev_major, status.stx_dev_minor};
  }

  Fd fd_;
};

}  // namespace trihop::channel
