#pragma once

#include <fcntl.h>
#include <sys/ioctl.h>

#include "channel/channel.hpp"
#include "driver/uapi/trihop.h"

/// The trihop module's objects, as C++. driver/uapi/trihop.h says what they do.
namespace trihop::channel::handoff {

/// A set of TRIHOP_EVENT_*.
using Events = std::uint32_t;

[[noreturn]] inline void fail(const char* what) {
  if (errno != EDQUOT) os::fail(what);
  throw Error(Status::busy, std::string(what) +
                                ": this user has reached the trihop module's limit; raise "
                                "/sys/module/trihop/parameters/max_objects_per_user");
}

/// Runs the steps of `request` on a waiter or an endpoint, and clears them. After a signal the
/// module has cleared those that are done, so nothing is sent twice.
inline Events exchange(int fd, trihop_exchange& request) {
  const int events = os::retry([&] { return ::ioctl(fd, TRIHOP_EXCHANGE, &request); });
  request.steps = 0;
  if (events >= 0) return static_cast<Events>(events);
  if (errno == EPROTO) fail_violation("it told the kernel one thing and this process another");
  fail("exchanging through the trihop module");
}

/// Opens an endpoint whose idle waiters also wake up for what happens in `set`.
inline Fd open_endpoint(const os::Epoll& set) {
  Fd fd(::open("/dev/trihop", O_RDWR | O_CLOEXEC));
  if (fd && ::ioctl(fd.get(), TRIHOP_WATCH, static_cast<unsigned long>(set.fd())) == 0) return fd;
  if (errno == ENOENT || errno == ENODEV || errno == ENXIO) {
    throw Error(Status::unsupported,
                "handoff needs the trihop kernel module, and /dev/trihop is not there; load it "
                "with `sudo modprobe trihop` (docs/module.md says how to build it), or run in a "
                "guest with `trihop vm -- COMMAND`");
  }
  if (errno == EACCES || errno == EPERM) {
    throw Error(Status::unsupported,
                "handoff may not open /dev/trihop; give this user access, as the udev rule "
                "60-trihop.rules does, or pass the device into the container");
  }
  if (errno != ENOTTY) fail("opening /dev/trihop");
  throw Error(Status::unsupported,
              "the loaded trihop module lacks TRIHOP_WATCH, so it is from release 0.1.0, and this "
              "program needs that of 0.2.0 or later; build and load the module that came with it");
}

/// Owns one end of a lane, and must not outlive its endpoint. Destroying it closes the lane.
class End {
 public:
  /// With an empty `ticket` it opens a lane, and sets that. Otherwise it accepts one, and throws
  /// `Violation` unless the ticket is an unused one for this kind of lane.
  End(const Fd& endpoint, std::uint32_t flags, Fd& ticket, Token token) : fd_(endpoint.get()) {
    trihop_lane_setup setup{.cookie = token, .flags = flags, .ticket = ticket.get()};
    if (::ioctl(fd_, ticket ? TRIHOP_ACCEPT_LANE : TRIHOP_OPEN_LANE, &setup) < 0) {
      if (errno != EBADF && errno != EALREADY && errno != EPROTOTYPE) fail("making a lane");
      fail_violation("a lane with a false ticket");
    }
    if (!ticket) ticket = Fd(setup.ticket);
    handle_ = setup.handle;
  }
  End(const End&) = delete;

  // In a forked child the module refuses these two, so the parent's lane lives on.
  ~End() { ::ioctl(fd_, TRIHOP_CLOSE_LANE, static_cast<unsigned long>(handle_)); }
  void sever() const { ::ioctl(fd_, TRIHOP_SEVER_LANE, static_cast<unsigned long>(handle_)); }

  [[nodiscard]] std::uint32_t handle() const noexcept { return handle_; }
  void ring() const {
    trihop_exchange request{.steps = TRIHOP_STEP_RING, .handle = handle_};
    exchange(fd_, request);
  }

 private:
  int fd_;
  std::uint32_t handle_ = 0;
};

}  // namespace trihop::channel::handoff
