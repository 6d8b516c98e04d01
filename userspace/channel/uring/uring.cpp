#include "channel/uring/uring.hpp"

#ifndef TRIHOP_HAVE_URING

std::unique_ptr<trihop::channel::Channel> trihop::channel::make_uring() {
  throw Error(Status::unsupported,
              "this build of trihop has no uring transport; install liburing-dev and build again");
}

#else

#include <mutex>

#include "channel/socket/socket_lane.hpp"
#include "channel/uring/io_ring.hpp"

namespace trihop::channel {
namespace {

class UringLane final : public SocketLane {
 public:
  using SocketLane::SocketLane;

  void send(Waiter& /*self*/, const Outgoing& message, os::Instant /*deadline*/) override {
    // The ends take turns, so all has gone out unless the peer answered without reading.
    if (!unsent_.empty()) throw Violation("out of turn");
    // A small message is worth copying, so that it can share the system call of the wait.
    if (sizeof(Header) + message.header.size > kept_bytes) return send_now(message);
    unsent_.push(parts_of(message));
  }

  Wake wait(Waiter& self, os::Instant deadline) override {
    while (!unsent_.empty() || inbox_.missing() != 0) {
      if (ended_) return Wake::closed;
      if (!unsent_.empty() && inbox_.missing() == 0) throw Violation("out of turn");
      if (const auto wake = exchange(static_cast<IoRing&>(self), deadline)) return *wake;
    }
    return Wake::message;
  }

 private:
  /// Sends what is queued, and receives once. Nothing, unless the wait was cut short.
  std::optional<Wake> exchange(IoRing& ring, os::Instant deadline) {
    const auto [sent, received] =
        ring.exchange(socket(), unsent_.bytes(), inbox_.room(inbox_.missing()), deadline);
    unsent_.pop(sent.error != 0 && sent.error != EAGAIN ? unsent_.size() : sent.bytes);
    if (!received) return sent.ended;
    inbox_.pushed(received->bytes);
    // A peer that closes with unread data leaves ECONNRESET, once, ahead of what it had sent.
    ended_ = received->bytes == 0 && received->error != EAGAIN && received->error != ECONNRESET;
    return received->ended;
  }
};

class UringChannel final : public SocketChannel<UringLane> {
 public:
  std::unique_ptr<Waiter> make_waiter() override {
    const std::scoped_lock lock(mutex_);
    return first_ ? std::move(first_) : std::make_unique<IoRing>();
  }

 private:
  std::mutex mutex_;
  /// Made at once, so that a machine without io_uring is refused before any work starts.
  std::unique_ptr<IoRing> first_ = std::make_unique<IoRing>();
};

}  // namespace

std::unique_ptr<Channel> make_uring() { return std::make_unique<UringChannel>(); }

}  // namespace trihop::channel

#endif
