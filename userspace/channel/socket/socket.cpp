#include "channel/channels.hpp"
#include "channel/socket/socket_lane.hpp"

namespace trihop::channel {
namespace {

struct PollingWaiter final : Waiter {
  void kick() noexcept override { event.set(); }
  os::Event event;
};

struct PollingLane final : SocketLane {
  using SocketLane::SocketLane;

  Wake wait(Waiter& self, os::Instant deadline) override {
    const os::Event& kick = static_cast<PollingWaiter&>(self).event;
    while (!unsent_.empty() || inbox_.missing() != 0) {
      if (ended_) return Wake::closed;
      const short wanted = unsent_.empty() ? POLLIN : POLLOUT;
      std::array<pollfd, 2> fds{{{socket_.get(), wanted, 0}, {kick.fd(), POLLIN, 0}}};
      if (!os::poll_until(fds, deadline)) return Wake::timeout;
      if (fds[1].revents != 0) {
        kick.reset();
        return Wake::kicked;
      }
      if (unsent_.empty()) receive();
      backlogged();
    }
    return Wake::message;
  }
};

struct PollingChannel final : SocketChannel<PollingLane> {
  std::unique_ptr<Waiter> make_waiter() override { return std::make_unique<PollingWaiter>(); }
};

}  // namespace

std::unique_ptr<Channel> make_socket() { return std::make_unique<PollingChannel>(); }

}  // namespace trihop::channel
