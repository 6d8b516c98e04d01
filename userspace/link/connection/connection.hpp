#pragma once

#include "core/remote_object.hpp"
#include "link/connection/call_lanes.hpp"
#include "link/connection/expected.hpp"
#include "link/connection/one_way_sender.hpp"
#include "link/objects/references.hpp"

namespace trihop::link {

/// Takes what a peer asks of this process. Its members run under the connection's `reading` lock.
struct Receiver {
  virtual ~Receiver() = default;
  /// Takes from the peer's stream all that is due, given what has been read from the socket.
  virtual void drain_stream() = 0;
  virtual void receive(Packet& packet) = 0;
  virtual void close() noexcept = 0;
};

/// All that a runtime shares with one other process: at first, only a socket. It lasts until either
/// process ends, or breaks the rules.
class Connection final : public Reactor::Subscriber,
                         public std::enable_shared_from_this<Connection> {
 public:
  /// If `open` gives no socket, the connection is dead from the start.
  Connection(Pool& workers, const Settings& chosen, const std::function<Fd()>& open)
      : Subscriber(workers.channel.reactor),
        pool(workers),
        settings(chosen),
        outbox(open, settings.family, *this, [this] { on_moved(); }) {}

  Pool& pool;
  const Settings& settings;
  Outbox outbox;
  References references;
  Expected expected;
  CallLanes lanes{pool.channel, outbox};
  OneWaySender one_way{pool.channel, outbox, settings};
  /// False if the peer owns the context, and is known not to take on its callers' priority.
  bool context_may_inherit = true;
  /// Keeps the peer's messages in order. Any other lock may be taken under it.
  os::Mutex reading;

  /// Begins to listen to `peer`, or to whoever speaks first. It then lives until it is dead. One
  /// that was `accepted` does not listen before its first `receive`.
  void start(std::optional<Identity> peer, std::unique_ptr<Receiver> receiver, bool accepted) {
    const std::scoped_lock lock(reading);
    if (peer) renew_peer(*peer, 0);
    receiver_ = std::move(receiver);
    lease_ = std::shared_ptr<void>(this, [self = shared_from_this()](void* /*this*/) mutable {
      self->references.clear();
      std::exchange(self, nullptr)->expected.drop_descriptors();
    });
    try {
      reactor.subscribe(shared_from_this());
      if (!accepted) outbox.listen();
    } catch (...) {
      finish();
      throw;
    }
  }

  [[nodiscard]] Identity peer() const { return peer_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool dead() const { return dead_.load(); }
  /// Whether even what the peer has already sent is to be ignored.
  [[nodiscard]] bool expelled() const { return expelled_.load(std::memory_order_relaxed); }
  /// Throws the reason why it is dead.
  [[noreturn, gnu::cold]] void fail() const {
    if (dead() && refusal_) throw Error(*refusal_);
    throw Error(Status::dead_object, "the object's process, or the connection to it, is gone");
  }

  /// The peer's references last until the connection is dead and all of these are gone. Whatever
  /// may still read one of its messages keeps one, and with it the connection.
  [[nodiscard]] std::shared_ptr<void> lease() {
    const std::scoped_lock lock(mutex_);
    return lease_;
  }

  /// Reads and acts on some of what the socket has. Any rest is an event again, behind the other
  /// peers', so that a flood does not keep a thread from them.
  void receive(bool first = false) noexcept {
    const std::scoped_lock lock(reading);
    Inbox::Read last = Inbox::Read::much;
    for (int reads = 0; reads < 16 && last == Inbox::Read::much; ++reads) last = read();
    if ((first || last > Inbox::Read::none) && !attempt([&] { outbox.listen(); })) finish();
  }
  /// Whether the socket's first `count` messages have been acted on.
  [[nodiscard]] bool has_read(std::uint32_t count) const { return reached(read_.load(), count); }
  /// Reads until that holds, but no more than a socket can hold. False if the rest has not come.
  bool catch_up(std::uint32_t count) {
    const std::scoped_lock lock(reading);
    // Whoever the socket's event goes to reads any rest.
    for (int left = 16384; left != 0 && !has_read(count) && read() > Inbox::Read::none;) --left;
    return has_read(count);
  }
  /// Receives at most once in a timer tick, if no worker would. It is how a process without threads
  /// learns that it is writing to a dead one's stream.
  void glance() {
    if (pool.has_workers()) return;
    const os::Instant tick = os::last_tick();
    if (last_glance_.load() == tick && !one_way.on_offer()) return;
    last_glance_.store(tick);
    receive();
  }

  /// Waits until `done` holds, which is checked whenever the socket has moved. False if the
  /// deadline, the peer's end or the runtime's came first.
  bool await(os::Instant deadline, const std::function<bool()>& done) {
    Thread& self = pool.threads.current();
    self.awaited.store(this);
    ++awaiting_;
    pool.wait_until(self, deadline, [&] { return done() || dead() || pool.ending(); });
    --awaiting_;
    self.awaited.store(nullptr);
    if (pool.ending()) close();
    return done();
  }

  /// Gives up our reference to an object of the peer's: with the next message, or else soon. If
  /// that fails, the object stays held until we exit.
  void release(const Release& release) noexcept {
    attempt([&] {
      std::unique_lock lock(mutex_);
      if (dead()) return;
      releases_.push_back(release);
      has_releases_.store(true, std::memory_order_relaxed);
      const bool can_wait = pool.has_workers() && releases_.size() < max_releases;
      if (can_wait && std::exchange(releases_timed_, true)) return;
      lock.unlock();
      auto send = [self = shared_from_this()] { self->send_releases(); };
      if (!can_wait || !reactor.after(release_delay, send, this)) send();
    });
  }
  [[nodiscard]] bool has_releases() const { return has_releases_.load(std::memory_order_relaxed); }
  /// For a message to carry.
  std::vector<Release> take_releases() {
    const std::scoped_lock lock(mutex_);
    const auto last = std::span(releases_).last(std::min(releases_.size(), max_releases));
    std::vector<Release> taken(last.begin(), last.end());
    releases_.resize(releases_.size() - taken.size());
    has_releases_.store(!releases_.empty(), std::memory_order_relaxed);
    return taken;
  }
  /// Acts on those at the end of a body of the peer's, under the `reading` lock.
  void on_releases(const Header& header, std::span<const std::byte> body) {
    table_size(header);
    const auto bytes = body.last(header.releases * sizeof(Release));
    for (int at = 0; at < header.releases; ++at) references.release(item_at<Release>(bytes, at));
  }

  /// Runs `act` for a message that came by a lane, after the one-way calls that it has overtaken.
  void in_order(const auto& act) {
    const std::scoped_lock lock(reading);
    if (!dead()) receiver_->drain_stream();
    act();
  }
  /// Under `reading`. The kernel has seen `sender` once the peer had sent `count` messages on the
  /// socket. A peer can hand that to another process, or run a set-user-ID program that writes to
  /// it. Neither may make it someone else, and above all not root.
  void renew_peer(Identity sender, std::uint32_t count) {
    if (!began_as_root_) {
      began_as_root_ = sender.uid == 0;
    } else if (sender.pid != peer().pid || (sender.uid == 0 && !*began_as_root_)) {
      return;
    }
    if (count != read_ + 1 && !reached(count, attested_)) return;  // There has been later word.
    attested_ = count;
    peer_.store(sender);
  }

  /// Has `proxy` announce the peer's death. Throws if that has happened.
  void add_death_recipient(std::weak_ptr<RemoteObject> proxy) {
    const std::scoped_lock lock(mutex_);
    if (dead()) fail();
    if (recipients_.size() == recipients_.capacity()) {
      std::erase_if(recipients_, [](const auto& each) { return each.expired(); });
    }
    recipients_.push_back(std::move(proxy));
  }

  /// Ends the connection. One-way calls that have arrived are still delivered.
  void close() noexcept {
    outbox.hang_up();
    const std::scoped_lock lock(reading);
    while (read() > Inbox::Read::none) continue;  // Nothing more can be added.
    finish();
  }
  /// Ends it without reading what has arrived.
  void abandon() noexcept {
    const std::scoped_lock lock(reading);
    finish();
  }
  /// The same, and not even the one-way calls that have been read are delivered.
  void expel() noexcept {
    expelled_.store(true);
    abandon();
  }
  /// Runs `step`. If that throws, this process can no longer keep in step with the peer.
  [[gnu::always_inline]] void guard(const auto& step) noexcept {
    if (!attempt(step)) expel();
  }

 private:
  /// How long a release waits for a message to carry it.
  static constexpr auto release_delay = 5ms;

  void on_event(Waiter& /*self*/) noexcept override { receive(); }

  void on_moved() {
    ++one_way.news;
    notify();
  }
  void notify() {
    if (awaiting_.load() == 0) return;
    pool.threads.kick_if([&](const Thread& each) { return each.awaited.load() == this; });
  }

  /// Reads once, and acts on all whole messages. Any failure ends the connection.
  Inbox::Read read() noexcept {
    try {
      if (outbox.backlogged()) outbox.flush();
      const Inbox::Read got = dead() || expelled() ? Inbox::Read::end : inbox_.read(outbox.fd());
      if (got == Inbox::Read::none) return got;
      while (!dead() && !expelled()) {
        receiver_->drain_stream();  // What was written before a message, or has waited for one.
        std::optional<Packet> packet = inbox_.front();
        if (!packet && got != Inbox::Read::end) return got;
        if (packet) act_on(*packet);
        if (!packet || dead()) break;
        inbox_.pop();
        ++read_;
        notify();
      }
    } catch (const Inbox::OtherVersion& other) {
      refuse("the other process speaks version " + std::to_string(other.version) +
             " of trihop's wire protocol, and this one version " + std::to_string(wire_version) +
             "; link both with the same release");
    } catch (const Violation&) {
      expelled_.store(true);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): we are out of memory.
    }
    finish();
    return Inbox::Read::end;
  }

  void act_on(Packet& packet) {
    const Header& header = packet.header;
    if (header.family != std::to_underlying(settings.family)) {
      return refuse("the process at this context uses another transport");
    }
    if ((header.flags & flag::attested) != 0) renew_peer(packet.sender, read_ + 1);
    switch (header.kind) {
      case kind::reply:
        on_releases(header, packet.body);
        return expected.on_reply(Message::from(packet));
      case kind::descriptors:
        return expected.on_descriptors(packet);
      case kind::notice:
        return on_releases(header, packet.body);
      case kind::lane_verdict:
        return lanes.on_verdict(header.code == 0);
      case kind::stream_verdict:
        return one_way.on_verdict(header.code == 0);
      case kind::room:
        return one_way.on_room(header.target);
      case kind::refusal:
        // Only a process that has never answered can refuse. Any other is simply gone.
        if (read_ != 0 || static_cast<Status>(header.code) != Status::busy) return finish();
        refusal_.emplace(Status::busy,
                         "the other process is full: it has no descriptor left, or too many "
                         "connections with this one; raise its `ulimit -n`, or try again later");
        return finish();
      default:
        return receiver_->receive(packet);
    }
  }

  /// The peer learns from the refusal's header what this end speaks. One that has been understood
  /// before is expelled instead, so that it cannot evade its death notice this way.
  void refuse(const std::string& why) {
    if (read_ != 0) return expelled_.store(true);
    const auto code = static_cast<Code>(refusal_.emplace(Status::unsupported, why).status());
    attempt([&] { outbox.tell({.kind = kind::refusal, .code = code}); });
    finish();
  }

  void send_releases() {
    std::unique_lock lock(mutex_);
    releases_timed_ = false;
    lock.unlock();
    for (std::vector<Release> some; !(some = take_releases()).empty();) {
      const Header notice{.kind = kind::notice, .releases = static_cast<std::uint8_t>(some.size())};
      outbox.send({notice, std::as_bytes(std::span(some))});
    }
    if (outbox.backlogged()) pool.start();  // Or nobody might ever send the rest.
  }

  /// Under `reading`. Whoever calls it keeps the connection alive.
  void finish() noexcept {
    std::unique_lock lock(mutex_);
    if (dead_.exchange(true)) return;
    const std::shared_ptr<void> own_lease = std::move(lease_);
    lock.unlock();
    reactor.cancel(this);
    lanes.close();
    outbox.close();
    inbox_ = {};
    expected.close();
    one_way.close();
    receiver_->close();
    pool.threads.kick_all();
    if (recipients_.empty() || refusal_) return;  // A process that refused us is not gone.
    pool.push_task([&workers = pool, recipients = std::move(recipients_)] {
      for (const auto& each : recipients) {
        if (const auto proxy = workers.stopping() ? nullptr : each.lock()) proxy->announce_death();
      }
    });
  }

  std::atomic<Identity> peer_{os::nobody};
  std::atomic<bool> dead_{outbox.fd() < 0}, expelled_{false}, has_releases_{false};
  std::atomic<std::uint32_t> read_{0};
  std::atomic<unsigned> awaiting_{0};
  std::atomic<os::Instant> last_glance_{};

  // Guarded by `reading`.
  Inbox inbox_;
  std::optional<bool> began_as_root_;  // Empty until the peer is known.
  std::uint32_t attested_ = 0;         // See `renew_peer`.
  std::unique_ptr<Receiver> receiver_;
  std::optional<Error> refusal_;  // Constant once it is dead.

  os::Mutex mutex_;  // No other lock is taken under it.
  std::shared_ptr<void> lease_;
  std::vector<Release> releases_;
  bool releases_timed_ = false;
  std::vector<std::weak_ptr<RemoteObject>> recipients_;
};

}  // namespace trihop::link
