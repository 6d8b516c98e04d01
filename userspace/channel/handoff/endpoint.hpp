#pragma once

#include <sys/ioctl.h>

#include "channel/channel.hpp"
#include "driver/uapi/trihop.h"

/// The trihop module's objects, as C++. driver/uapi/trihop.h says what they do.
namespace trihop::channel::handoff {

/// A set of TRIHOP_EVENT_*.
using Events = std::uint32_t;

/// Repeats an exchange that a signal has interrupted. Throws for any other failure.
Events resume(int fd, trihop_exchange& request);

/// Runs the steps of `request` on a waiter or an endpoint. Signals do not end a wait.
inline Events exchange(int fd, trihop_exchange& request) {
  const int events = ::ioctl(fd, TRIHOP_EXCHANGE, &request);
  return events >= 0 ? static_cast<Events>(events) : resume(fd, request);
}

/// An open /dev/trihop.
class Endpoint {
 public:
  /// Its idle waiters also wake up for what happens in `set`.
  explicit Endpoint(const os::Epoll& set);

  [[nodiscard]] int fd() const noexcept { return fd_.get(); }
  [[nodiscard]] Fd new_waiter() const;

 private:
  Fd fd_;
};

/// Owns one end of a lane, and must not outlive its endpoint. Destroying it closes the lane.
class End {
 public:
  /// Opens a lane, and appends its ticket to `for_peer`.
  End(const Endpoint& endpoint, std::uint32_t flags, std::vector<Fd>& for_peer, Token token);
  /// Accepts one. Throws `Violation` unless `ticket` is an unused one for this kind of lane.
  End(const Endpoint& endpoint, std::uint32_t flags, const Fd& ticket, Token token);
  End(const End&) = delete;
  End& operator=(const End&) = delete;
  ~End();

  [[nodiscard]] std::uint32_t handle() const noexcept { return handle_; }
  [[nodiscard]] int endpoint_fd() const noexcept { return endpoint_fd_; }
  void sever() const noexcept;

 private:
  int endpoint_fd_;
  std::uint32_t handle_ = 0;
};

}  // namespace trihop::channel::handoff
