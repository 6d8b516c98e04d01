#pragma once

#include "channel/memory/stream.hpp"
#include "channel/reactor.hpp"

/// A channel is what two processes move to once they have shown that they talk. It knows nothing of
/// objects, carries no descriptors, and trusts nothing that comes from the other end.
///
/// A lane holds one conversation, whose ends take turns to send. A stream carries one-way messages.
namespace trihop::channel {

/// Why a wait ended.
enum class Wake : std::uint8_t {
  message,  ///< `peek` has one.
  kicked,   ///< Someone called `Waiter::kick`, or there was no reason.
  timeout,
  closed,  ///< The other end is gone, and all that it sent has been taken.
};

/// What a thread needs in order to sleep on a channel's lanes. It serves one thread for life.
class Waiter {
 public:
  virtual ~Waiter() = default;
  /// From any thread: ends the current wait on a lane or, if there is none, the next one.
  virtual void kick() noexcept = 0;
  /// Finishes what `Lane::park` has left undone.
  virtual void flush() {}
};

/// Whatever waits for a message without a thread. Resuming it never waits.
struct Continuation {
  virtual ~Continuation() = default;
  virtual void resume() noexcept = 0;
};

/// One end of a lane. At any time it belongs to one thread, or is parked.
class Lane : public Reactor::Subscriber {
 public:
  using Subscriber::Subscriber;

  /// Sends without waiting for the other end to read. To send and sleep in one system call, a lane
  /// may leave the last step to `wait`, `linger` or `park`, one of which the same thread calls
  /// next. If this throws anything but a `Violation`, nothing was sent.
  virtual void send(Waiter& self, const Outgoing& message, os::Instant deadline) = 0;
  /// Sends what it can of its last message. True if some is left, which needs a thread in
  /// `Channel::wait` once the lane is parked.
  virtual bool backlogged() { return false; }

  /// Waits for the next message. Signals do not end the wait.
  virtual Wake wait(Waiter& self, os::Instant deadline) = 0;
  /// Waits for the next call, but only for as long as that is cheaper than parking.
  virtual Wake linger(Waiter& self, os::Instant deadline) { return wait(self, deadline); }

  /// A private, checked copy of the next message's header, or null. Never waits.
  virtual const Header* peek() = 0;
  /// After `peek` gave null: whether nothing more can come.
  [[nodiscard]] virtual bool closed() const = 0;
  /// Copies out the message that `peek` showed, on the thread that will handle it.
  virtual void take(Waiter& self, const Incoming& into) = 0;

  /// From any thread: the connection is over. What has arrived can still be taken, and then the
  /// lane is closed. A parked end is resumed; the caller kicks a thread that waits.
  virtual void sever() noexcept = 0;

  /// Gives the lane up. It keeps `next`, which gets the lane once that has a message or has closed,
  /// or perhaps for no reason. False if something may have come, so that this thread still has it.
  /// The last step may be left to `Channel::wait` or `Waiter::flush`, one of which must follow.
  bool park(Waiter& self, std::shared_ptr<Continuation> next) {
    if (!arm(self)) return false;
    next_ = std::move(next);
    Custody expected = Custody::held;
    if (custody_.compare_exchange_strong(expected, Custody::parked)) return true;
    disarm(self);
    take_back();
    return false;
  }

 protected:
  /// An event for a lane that a thread has only keeps that thread from parking it unseen. With
  /// null, it is not the reactor's event, and the lane is not disarmed.
  void wake(Waiter* self) noexcept {
    if (custody_.exchange(Custody::stirred) != Custody::parked) return;
    if (self != nullptr) disarm(*self);
    take_back()->resume();
  }

 private:
  enum class Custody : std::uint8_t { held, stirred, parked };

  /// Has the reactor hear of the next message, or of the end. False if either is there already.
  virtual bool arm(Waiter& self) = 0;
  /// Called by the thread that has heard, before anyone peeks.
  virtual void disarm(Waiter& /*self*/) {}

  void on_event(Waiter& self) noexcept final { wake(&self); }

  std::shared_ptr<Continuation> take_back() {
    custody_.exchange(Custody::held);  // Acquires whatever a further event has announced.
    return std::move(next_);
  }

  std::atomic<Custody> custody_{Custody::held};
  std::shared_ptr<Continuation> next_;
};

class Channel {
 public:
  virtual ~Channel() = default;

  virtual std::unique_ptr<Waiter> make_waiter() = 0;

  /// The calling end of a new lane. It appends to `for_peer` the descriptors of the other end, and
  /// is closed once the socket `connection` is.
  virtual std::shared_ptr<Lane> open_lane(int connection, std::vector<Fd>& for_peer) = 0;
  /// Throws `Violation` unless `fds` are what `open_lane` makes.
  virtual std::shared_ptr<Lane> accept_lane(std::span<Fd> fds) = 0;

  /// The same for a stream, whose writer wakes `reader`. A channel without streams opens none.
  virtual std::unique_ptr<Stream> open_stream(std::vector<Fd>& /*for_peer*/) { return nullptr; }
  virtual std::unique_ptr<Stream> accept_stream(Token /*reader*/, std::span<Fd> /*fds*/) {
    fail_violation("a stream on a channel that has none");
  }

  /// Sleeps until the reactor has an event, and acts on it. Each goes to one of the threads here.
  virtual void wait(Waiter& self) { reactor.wait(self, os::never); }
  /// The same, without sleeping. False if there was none.
  virtual bool poll(Waiter& self) { return reactor.wait(self, os::at_once); }
  /// One of these is readable when `poll` would find an event.
  [[nodiscard]] virtual std::vector<int> ready_fds() const { return {reactor.epoll.fd()}; }

  Reactor reactor;
};

}  // namespace trihop::channel
