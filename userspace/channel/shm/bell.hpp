#pragma once

#include <sys/epoll.h>

#include <vector>

#include "trihop/fd.hpp"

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
  explicit Bell(std::vector<Fd>& for_peer);
  /// Throws `Violation` if waiting for `fd` could depend on the peer. `epoll` is any epoll set.
  Bell(Fd fd, int epoll);

  [[nodiscard]] int fd() const noexcept { return fd_.get(); }
  bool ring() const noexcept;

 private:
  Fd fd_;
};

}  // namespace trihop::channel
