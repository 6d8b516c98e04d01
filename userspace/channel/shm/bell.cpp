#include "channel/shm/bell.hpp"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "channel/message.hpp"
#include "os/syscall.hpp"

namespace trihop::channel {
namespace {

/// The file system that holds `fd`. This never asks a FUSE server.
std::pair<unsigned, unsigned> device_of(int fd) {
  struct statx status{};
  os::check(::statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status),
            "cannot examine a descriptor");
  return {status.stx_dev_major, status.stx_dev_minor};
}

}  // namespace

Bell::Bell(std::vector<Fd>& for_peer)
    : fd_(os::check(::eventfd(0, EFD_CLOEXEC | EFD_SEMAPHORE), "cannot make an eventfd")) {
  if (::eventfd_write(fd(), eventfd_t{1} << 62) < 0 || !ring()) os::fail("cannot use an eventfd");
  for_peer.push_back(Fd::duplicate(fd()));
}

Bell::Bell(Fd fd, int epoll) : fd_(std::move(fd)) {
  // Eventfds and epoll sets both live in the kernel's file system of anonymous inodes.
  if (device_of(fd_.get()) != device_of(epoll)) throw Violation("a bell that is no eventfd");
}

bool Bell::ring() const noexcept {
  eventfd_t one = 0;
  const iovec part{&one, sizeof one};
  return ::syscall(SYS_preadv2, fd(), &part, 1L, -1L, -1L, RWF_NOWAIT) > 0;
}

}  // namespace trihop::channel
