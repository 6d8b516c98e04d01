#include "channel/channels.hpp"

#ifndef TRIHOP_HAVE_URING

std::unique_ptr<trihop::channel::Channel> trihop::channel::make_uring() {
  throw Error(Status::unsupported,
              "this build of trihop has no uring transport; install liburing-dev and build again");
}

#else

#include "channel/socket/socket_lane.hpp"
#include "channel/uring/io_ring.hpp"

namespace trihop::channel {
namespace {

struct UringLane final : SocketLane {
  using SocketLane::SocketLane;

  void send(Waiter& self, const Outgoing& message, os::Instant deadline) override {
    // A small message is worth copying, so that it can share the system call of the wait.
    const bool small = sizeof(Header) + message.header.size <= kept_bytes && unsent_.empty();
    if (small) return unsent_.push(parts_of(message));
    SocketLane::send(self, message, deadline);
  }

  Wake wait(Waiter& self, os::Instant deadline) override {
    while (!unsent_.empty() || inbox_.missing() != 0) {
      if (ended_) return Wake::closed;
      if (inbox_.missing() == 0) fail_violation("out of turn");
      const auto [received, count, ended] = static_cast<IoRing&>(self).exchange(
          socket_.get(), unsent_.bytes(), inbox_.room(inbox_.missing()), deadline);
      const bool failed = count < 0 && count != -EAGAIN;
      unsent_.pop(received || failed ? unsent_.size() : std::max(count, 0));
      if (received) inbox_.pushed(std::max(count, 0));
      // A peer that closes with unread data leaves ECONNRESET, once, ahead of what it had sent.
      ended_ = received && (count == 0 || (failed && count != -ECONNRESET));
      if (ended) return *ended;
    }
    return Wake::message;
  }
};

struct UringChannel final : SocketChannel<UringLane> {
  std::unique_ptr<Waiter> make_waiter() override {
    return first_taken.exchange(true) ? std::make_unique<IoRing>() : std::move(first);
  }

  /// Made at once, so that a machine without io_uring is refused before any work starts.
  std::unique_ptr<IoRing> first = std::make_unique<IoRing>();
  std::atomic<bool> first_taken{false};
};

}  // namespace

std::unique_ptr<Channel> make_uring() { return std::make_unique<UringChannel>(); }

}  // namespace trihop::channel

#endif
