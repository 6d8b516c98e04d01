#include "channel/handoff/endpoint.hpp"

#include <fcntl.h>

#include <string>

#include "os/syscall.hpp"

namespace trihop::channel::handoff {
namespace {

constexpr const char* device = "/dev/trihop";

[[noreturn]] void fail(std::string_view what) {
  if (errno != EDQUOT) os::fail(what);
  throw Error(Status::busy, std::string(what) +
                                ": this user has reached the trihop module's limit; raise "
                                "/sys/module/trihop/parameters/max_objects_per_user");
}

Fd open_device() {
  Fd fd(::open(device, O_RDWR | O_CLOEXEC));
  if (fd) return fd;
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
  fail("opening /dev/trihop");
}

}  // namespace

Events resume(int fd, trihop_exchange& request) {
  // The module has cleared the steps that are done, so nothing is sent twice.
  const int events =
      errno == EINTR ? os::retry([&] { return ::ioctl(fd, TRIHOP_EXCHANGE, &request); }) : -1;
  if (events >= 0) return static_cast<Events>(events);
  if (errno == EPROTO) throw Violation("it told the kernel one thing and this process another");
  fail("exchanging through the trihop module");
}

Endpoint::Endpoint(const os::Epoll& set) : fd_(open_device()) {
  if (::ioctl(fd(), TRIHOP_WATCH, static_cast<unsigned long>(set.fd())) == 0) return;
  if (errno != ENOTTY) fail("watching an epoll set");
  throw Error(Status::unsupported,
              "the loaded trihop module lacks TRIHOP_WATCH, so it is from release 0.1.0, and this "
              "program needs that of 0.2.0 or later; build and load the module that came with it");
}

Fd Endpoint::new_waiter() const {
  Fd waiter(::ioctl(fd(), TRIHOP_NEW_WAITER, 0UL));
  if (!waiter) fail("making a waiter");
  return waiter;
}

End::End(const Endpoint& endpoint, std::uint32_t flags, std::vector<Fd>& for_peer, Token token)
    : endpoint_fd_(endpoint.fd()) {
  Fd& ticket = for_peer.emplace_back();
  trihop_lane_setup setup{.cookie = token, .flags = flags};
  if (::ioctl(endpoint_fd(), TRIHOP_OPEN_LANE, &setup) < 0) fail("opening a lane");
  ticket = Fd(setup.ticket);
  handle_ = setup.handle;
}

End::End(const Endpoint& endpoint, std::uint32_t flags, const Fd& ticket, Token token)
    : endpoint_fd_(endpoint.fd()) {
  trihop_lane_setup setup{.cookie = token, .flags = flags, .ticket = ticket.get()};
  if (::ioctl(endpoint_fd(), TRIHOP_ACCEPT_LANE, &setup) < 0) {
    if (errno == EBADF || errno == EALREADY || errno == EPROTOTYPE) {
      throw Violation("a lane with a false ticket");
    }
    fail("accepting a lane");
  }
  handle_ = setup.handle;
}

// In a forked child the module refuses these two, so the parent's lane lives on.
End::~End() { ::ioctl(endpoint_fd(), TRIHOP_CLOSE_LANE, static_cast<unsigned long>(handle_)); }

void End::sever() const noexcept {
  ::ioctl(endpoint_fd(), TRIHOP_SEVER_LANE, static_cast<unsigned long>(handle_));
}

}  // namespace trihop::channel::handoff
