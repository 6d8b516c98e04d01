#include "channel/channels.hpp"
#include "channel/memory/slot.hpp"
#include "channel/shm/bell.hpp"

namespace trihop::channel {
namespace {

class ShmWaiter final : public Waiter {
 public:
  explicit ShmWaiter(std::uint64_t number) : id(number) {}

  void kick() noexcept override {
    // Against `fd`: either this sees the event, or the thread sees the flag before it first sleeps.
    kicked_.store(true);
    if (has_event_.load()) event_->set();
  }
  bool take_kick() { return kicked_.load() && kicked_.exchange(false); }

  /// Each kick is an edge on it. Only a thread that sleeps on a lane pays for one.
  int fd() {
    if (!event_) event_.emplace();
    has_event_.store(true);
    return event_->fd();
  }

  const std::uint64_t id;

 private:
  std::atomic<bool> kicked_{false};
  std::atomic<bool> has_event_{false};
  std::optional<os::Event> event_;
};

/// An end that has nothing to read says so in its `Presence`, and the other then rings its bell.
/// A parked end has that in the reactor's epoll set, and a thread that waits has it in the lane's.
class ShmLane final : public Lane {
 public:
  struct Layout {
    std::array<Presence, 2> ends;  ///< The opener, then the acceptor.
    Slot::Shared slot;
  };

  ShmLane(Reactor& owner, Waiting waiting, std::shared_ptr<Region> region, Bell mine, Bell theirs)
      : Lane(owner),
        region_(std::move(region)),
        spinner_(waiting, mine_, theirs_),
        my_bell_(std::move(mine)),
        their_bell_(std::move(theirs)) {
    if (region_->accepted()) spinner_.shares_cpu();  // Or a first call could spin in vain.
  }

  void close_with(int connection) { own_set().add(connection, EPOLLRDHUP | EPOLLET, hung_up); }

  void send(Waiter& waiter, const Outgoing& message, os::Instant deadline) override {
    // Now, so that the wait for the reply needs nothing that could have run out. The kicks of
    // threads that have used the lane before end a wait for no reason.
    if (auto& self = static_cast<ShmWaiter&>(waiter); !message.reply && self.id != admitted_) {
      own_set().add(self.fd(), EPOLLIN | EPOLLET, stirred);
      admitted_ = self.id;
    }
    slot_.write(message, deadline);
    store_load_fence();
    const bool sleeps = theirs_.state.load(std::memory_order_relaxed) != awake;
    spinner_.sent(sleeps && !message.reply);
    if (!sleeps) return;
    theirs_.state.store(awake, std::memory_order_relaxed);
    their_bell_.ring();
  }

  Wake wait(Waiter& waiter, os::Instant deadline) override {
    auto& self = static_cast<ShmWaiter&>(waiter);
    if (spinner_.should_spin(true)) {
      if (const auto wake = spin(self, deadline)) return *wake;
    }
    if (std::exchange(in_parking_, false))
      parking_.change(0);  // Or a ring would wake a worker too.
    if (fall_asleep() && !self.take_kick()) listen(deadline);
    disarm(self);
    spinner_.woken();
    return outcome(deadline);
  }

  Wake linger(Waiter& self, os::Instant deadline) override {
    // On one CPU, the caller has often run as soon as it was woken, and has called again.
    if (!spinner_.should_spin()) return slot_.readable() ? Wake::message : Wake::timeout;
    return spin(static_cast<ShmWaiter&>(self), deadline).value_or(Wake::timeout);
  }

  const Header* peek() override { return slot_.peek(); }
  // A message may have come between the caller's `peek` and the end, so look again.
  [[nodiscard]] bool closed() const override { return severed_.load() && !slot_.readable(); }
  void take(Waiter& /*self*/, const Incoming& into) override { slot_.take(into); }

  void sever() noexcept override {
    severed_.store(true);
    wake(nullptr);  // Not through the bell, which the peer may have made.
  }

 private:
  static constexpr std::uint64_t awake = 0, asleep = 1;
  static constexpr Token stirred = 1, hung_up = 2;

  bool arm(Waiter& self) override {
    if (!std::exchange(in_parking_, true)) parking_.expect(Bell::rings);
    if (fall_asleep()) return true;
    disarm(self);
    return false;
  }
  void disarm(Waiter& /*self*/) override { mine_.state.store(awake, std::memory_order_relaxed); }

  os::Epoll& own_set() {
    if (own_set_) return *own_set_;
    os::Epoll made;
    made.add(my_bell_.fd(), Bell::rings, stirred);
    return own_set_.emplace(std::move(made));
  }

  /// Asks for the bell. False if there is something to do after all.
  bool fall_asleep() {
    mine_.state.store(asleep, std::memory_order_relaxed);
    store_load_fence();
    return !slot_.readable() && !severed_.load();
  }

  void listen(os::Instant deadline) {
    std::array<epoll_event, 4> room;
    for (const epoll_event& event : own_set_->wait(room, deadline)) {
      if (event.data.u64 == hung_up) severed_.store(true);
    }
  }

  Wake outcome(os::Instant deadline) {
    const bool over = severed_.load();  // Before `readable`, or a last message could be missed.
    if (slot_.readable()) return Wake::message;
    if (over) return Wake::closed;
    return os::passed(deadline) ? Wake::timeout : Wake::kicked;
  }

  /// Nothing, once spinning no longer pays.
  [[gnu::noinline]] std::optional<Wake> spin(ShmWaiter& self, os::Instant deadline) {
    const auto ready = [&] { return slot_.readable(); };
    if (pace_.first_look(ready) && spinner_.hit()) return Wake::message;
    bool interrupted = false;
    const auto interruption = [&](os::Instant now) {
      return interrupted = now >= deadline || severed_.load() || self.take_kick();
    };
    while (!spinner_.spin(1, ready, interruption)) {
      if (interrupted) return outcome(deadline);
      if (!spinner_.never_sleeps()) return std::nullopt;
      if (own_set_) listen(os::at_once);
      ::sched_yield();
    }
    return Wake::message;
  }

  std::shared_ptr<Region> region_;
  Layout& layout_ = region_->as<Layout>();
  Slot slot_{*region_, layout_.slot};
  Presence& mine_ = layout_.ends[region_->accepted()];
  Presence& theirs_ = layout_.ends[!region_->accepted()];
  Spinner spinner_;
  Pace pace_;
  std::uint64_t admitted_ = 0;
  std::atomic<bool> severed_{false};
  bool in_parking_ = false;
  Bell my_bell_;
  Bell their_bell_;
  os::Epoll::Entry parking_{reactor.epoll, my_bell_.fd(), token};
  std::optional<os::Epoll> own_set_;
};

class ShmChannel final : public Channel {
 public:
  explicit ShmChannel(Waiting waiting) : waiting_(waiting) {}

  std::unique_ptr<Waiter> make_waiter() override { return std::make_unique<ShmWaiter>(++waiters_); }

  std::shared_ptr<Lane> open_lane(int connection, std::vector<Fd>& for_peer) override {
    auto region = Region::open<ShmLane::Layout>(for_peer);
    Bell mine(for_peer);
    auto lane = reactor.make<ShmLane>(waiting_, std::move(region), std::move(mine), Bell(for_peer));
    lane->close_with(connection);
    return lane;
  }

  std::shared_ptr<Lane> accept_lane(std::span<Fd> fds) override {
    if (fds.size() != 3) fail_violation("a lane without its descriptors");
    return reactor.make<ShmLane>(waiting_, Region::accept<ShmLane::Layout>(fds[0], reactor),
                                 Bell(std::move(fds[2]), reactor.epoll),
                                 Bell(std::move(fds[1]), reactor.epoll));
  }

  std::unique_ptr<Stream> open_stream(std::vector<Fd>& for_peer) override {
    auto ring = [bell = Bell(for_peer)] { bell.ring(); };
    auto region = Region::open<Stream::Layout>(for_peer);
    return std::make_unique<Stream>(std::move(region), waiting_, std::move(ring));
  }

  std::unique_ptr<Stream> accept_stream(Token reader, std::span<Fd> fds) override {
    if (fds.size() != 2) fail_violation("a stream without its descriptors");
    auto heard = std::make_unique<HeardBell>(Bell(std::move(fds[0]), reactor.epoll));
    heard->entry.emplace(reactor.epoll, heard->bell.fd(), reader).expect(Bell::rings);
    auto region = Region::accept<Stream::Layout>(fds[1], reactor);
    return std::make_unique<Stream>(std::move(region), waiting_, [kept = std::move(heard)] {});
  }

 private:
  struct HeardBell {
    Bell bell;
    std::optional<os::Epoll::Entry> entry;
  };

  Waiting waiting_;
  std::atomic<std::uint64_t> waiters_{0};
};

}  // namespace

std::unique_ptr<Channel> make_shm(Waiting waiting) { return std::make_unique<ShmChannel>(waiting); }

}  // namespace trihop::channel
