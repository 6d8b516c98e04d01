#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "channel/message.hpp"
#include "os/epoll.hpp"
#include "trihop/object.hpp"

/// A channel is what two processes move to once they have shown that they talk. It knows nothing of
/// objects, carries no descriptors, and trusts nothing that comes from the other end.
///
/// A lane holds one conversation, whose ends take turns to send. A stream carries one-way messages.
namespace trihop::channel {

/// Names a lane, a stream or a descriptor in what `Channel::wait` reports. Never 0.
using Token = std::uint64_t;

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

/// One end of a lane. At any time it belongs to one thread, or is parked.
class Lane {
 public:
  virtual ~Lane() = default;

  /// Sends without waiting for the other end to read. To send and sleep in one system call, a lane
  /// may leave the last step to `wait`, `linger` or `park`, one of which the same thread calls
  /// next. If this throws anything but a `Violation`, nothing was sent.
  virtual void send(Waiter& self, const Outgoing& message, os::Instant deadline) = 0;

  /// Waits for the next message. Signals do not end the wait.
  virtual Wake wait(Waiter& self, os::Instant deadline) = 0;
  /// Whether waiting here for the next call can be cheaper than parking.
  [[nodiscard]] virtual bool lingers() const { return true; }
  /// Waits for the next call for as long as it is.
  virtual Wake linger(Waiter& self, os::Instant deadline) { return wait(self, deadline); }

  /// A private, checked copy of the next message's header, or null. Never waits.
  virtual const Header* peek() = 0;
  /// After `peek` gave null: whether nothing more can come.
  [[nodiscard]] virtual bool closed() const = 0;
  /// Copies out the message that `peek` showed, on the thread that will handle it.
  virtual void take(Waiter& self, const Incoming& into) = 0;
  /// The sender of the call just taken, if the kernel has attested it.
  [[nodiscard]] virtual std::optional<Identity> sender() const { return std::nullopt; }

  /// Sends what it can of its last message. True if some is left, which needs a thread in
  /// `Channel::wait` once the lane is parked.
  virtual bool backlogged() { return false; }
  /// Has `Channel::wait` report this end's token once it has a message or has closed, and perhaps
  /// for no reason. False if it has one already. The last step may be left to `Channel::wait` or
  /// `Waiter::flush`, one of which the same thread calls next.
  virtual bool park(Waiter& self) = 0;
  /// Called by the thread that the token was reported to, before anyone peeks.
  virtual void unpark(Waiter& /*self*/) {}

  /// From any thread: the connection is over. What has arrived can still be taken, and then the
  /// lane is closed. A parked end is reported; the caller kicks a thread that waits.
  virtual void sever() noexcept = 0;

  /// Whether large messages have taken memory that `trim` should give back.
  [[nodiscard]] virtual bool swollen() const { return false; }
  /// From any thread, at the accepting end: gives it back, unless a message has needed it since the
  /// last time. True if it is still swollen.
  virtual bool trim() { return false; }
};

class Stream;

/// Takes what `Channel::wait` reports.
class Sink {
 public:
  virtual void ready(Token token) noexcept = 0;

 protected:
  ~Sink() = default;
};

class Channel {
 public:
  Channel();
  virtual ~Channel() = default;

  virtual std::unique_ptr<Waiter> make_waiter() = 0;

  /// The calling end of a new lane. It appends to `for_peer` the descriptors of the other end, and
  /// is closed once the socket `connection` is.
  virtual std::unique_ptr<Lane> open_lane(Token token, int connection,
                                          std::vector<Fd>& for_peer) = 0;
  /// Throws `Violation` unless `fds` are what `open_lane` makes.
  virtual std::unique_ptr<Lane> accept_lane(Token token, std::vector<Fd> fds) = 0;

  /// The same for the two ends of a stream. A channel without streams opens none.
  virtual std::unique_ptr<Stream> open_stream(std::vector<Fd>& for_peer);
  virtual std::unique_ptr<Stream> accept_stream(Token token, std::vector<Fd> fds);

  /// Sleeps until there are parked lanes, streams or descriptors in `epoll` to report. Each event
  /// goes to one of the threads that wait.
  virtual void wait(Waiter& self, Sink& sink);
  /// The same, without sleeping.
  virtual void poll(Waiter& self, Sink& sink);
  /// Ends one thread's `wait` or, if there is none, the next.
  void interrupt() const noexcept;
  /// Has `wait` report `token`, whatever any descriptor does.
  void report_soon(Token token) noexcept;

  [[nodiscard]] const os::Epoll& epoll() const { return epoll_; }
  /// Descriptors, one of which is readable when `poll` has something to report.
  [[nodiscard]] virtual std::vector<int> ready_fds() const { return {epoll_.fd()}; }

 private:
  void report(Sink& sink, os::Instant deadline);
  void report_pending(Sink& sink);

  os::Epoll epoll_;
  Fd interruption_;
  std::mutex mutex_;  // No other lock is taken under it.
  std::vector<Token> pending_;
};

}  // namespace trihop::channel
