#pragma once

#include "core/remote_object.hpp"
#include "link/connection/call_lanes.hpp"
#include "link/connection/expected.hpp"
#include "link/connection/one_way_sender.hpp"
#include "link/objects/references.hpp"
#include "link/settings.hpp"

namespace trihop::link {

/// Takes what a peer asks of this process. Its members run under the connection's `reading` lock.
class Receiver {
 public:
  virtual ~Receiver() = default;
  /// Takes from the peer's stream all that is due, given what has been read from the socket.
  virtual void drain_stream() = 0;
  virtual void receive(Thread& self, Packet& packet) = 0;
  virtual void close() noexcept = 0;
};

/// All that a runtime shares with one other process: at first, only a socket. It lasts until either
/// process ends, or breaks the rules.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  /// If `open` gives no socket, the connection is dead from the start.
  Connection(Reactor& reactor, Pool& pool, Threads& threads, const Settings& settings,
             const std::function<Fd()>& open);

  /// Begins to listen to `peer`, or to whoever speaks first. The reactor keeps the connection alive
  /// until it is dead.
  void start(std::optional<Identity> peer, std::unique_ptr<Receiver> receiver);

  [[nodiscard]] Identity peer() const { return peer_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool dead() const { return dead_.load(); }
  /// Whether even what the peer has already sent is to be ignored.
  [[nodiscard]] bool expelled() const { return expelled_.load(std::memory_order_relaxed); }
  /// Throws the reason why it is dead.
  [[noreturn]] void fail() const;

  /// The peer's references last until the connection is dead and all of these are gone. Whatever
  /// may still read one of its messages keeps one.
  [[nodiscard]] std::shared_ptr<void> lease();

  /// Reads and acts on some of what the socket has.
  void receive(Thread& self) noexcept;
  /// The same, at most once in a timer tick, if no worker would. It is how a process without
  /// threads learns that it is writing to a dead one's stream.
  void glance(Thread& self) {
    if (!pool_.has_workers() &&
        (last_glance_.load(std::memory_order_relaxed) != os::last_tick() || one_way.on_offer())) {
      last_glance_.store(os::last_tick(), std::memory_order_relaxed);
      receive(self);
    }
  }
  /// Whether the socket's first `count` messages have been acted on.
  [[nodiscard]] bool has_read(std::uint32_t count) const { return reached(read_.load(), count); }
  /// Reads until that holds. False if the rest has not come.
  bool catch_up(Thread& self, std::uint32_t count);

  /// Waits until `done` holds or the connection is dead, which is checked whenever the socket has
  /// moved. With a `chain`, only that chain's reply counts. False if the deadline came first.
  bool await(Thread& self, os::Instant deadline, const std::function<bool()>& done,
             Chain chain = 0);

  /// Offers the peer a lane for our calls.
  void offer_lane();

  /// Gives up our reference to an object of the peer's: with the next message, or else soon.
  void release(const Release& release) noexcept;
  [[nodiscard]] bool has_releases() const { return has_releases_.load(std::memory_order_relaxed); }
  /// For a message to carry.
  std::vector<Release> take_releases();
  /// Acts on those at the end of a body of the peer's, under the `reading` lock.
  void on_releases(const Header& header, std::span<const std::byte> body);
  /// The same for one that came by a lane, and may have overtaken calls in the stream.
  void on_overtaking_releases(const Header& header, std::span<const std::byte> body);

  /// Has `proxy` announce the peer's death. Throws if that has happened.
  void add_death_recipient(std::weak_ptr<RemoteObject> proxy);

  /// Ends the connection. One-way calls that have arrived are still delivered.
  void close(Thread& self) noexcept;
  /// The same, but they are not.
  void expel() noexcept;
  /// Ends it without reading what has arrived.
  void abandon() noexcept;

 private:
  Reactor& reactor_;
  Pool& pool_;
  Threads& threads_;
  Reactor::Subscription subscription_{reactor_};

 public:
  Outbox outbox;
  References references;
  Expected expected;
  CallLanes lanes{reactor_, outbox};
  OneWaySender one_way;
  /// False if the peer owns the context, and is known not to take on its callers' priority.
  bool context_may_inherit = true;
  /// Keeps the peer's messages in order. Any other lock may be taken under it.
  std::mutex reading;

 private:
  struct Waiting {
    std::shared_ptr<Thread> thread;
    Chain chain;
  };

  bool read_some(Thread& self);
  void act_on(Thread& self, Packet& packet);
  void renew_peer(Identity sender);
  void refuse(const std::string& why);
  void finish() noexcept;
  void notify(Chain chain);
  void send_releases();

  Family family_;
  std::atomic<Identity> peer_{os::nobody};
  std::atomic<bool> dead_{false};
  std::atomic<bool> expelled_{false};
  std::atomic<bool> has_releases_{false};
  std::atomic<std::uint32_t> read_{0};
  std::atomic<os::Instant> last_glance_{};

  // Guarded by `reading`.
  Inbox inbox_;
  std::optional<bool> began_as_root_;  // Empty until the peer is known.
  std::unique_ptr<Receiver> receiver_;
  std::optional<Error> refusal_;  // Constant once it is dead.

  std::mutex mutex_;  // No other lock is taken under it.
  std::shared_ptr<void> lease_;
  std::vector<Waiting> waiting_;
  std::vector<Release> releases_;
  bool releases_timed_ = false;
  std::vector<std::weak_ptr<RemoteObject>> death_recipients_;
};

}  // namespace trihop::link
