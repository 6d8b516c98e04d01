#include "channel/shm/shm.hpp"

#include <sched.h>

#include "channel/memory/slot.hpp"
#include "channel/memory/stream.hpp"
#include "channel/shm/bell.hpp"
#include "os/poll.hpp"

namespace trihop::channel {
namespace {

class ShmWaiter final : public Waiter {
 public:
  explicit ShmWaiter(std::uint64_t id) : id_(id) {}

  [[nodiscard]] std::uint64_t id() const { return id_; }

  void kick() noexcept override {
    // Against `fd`: either this sees the event, or the thread sees the flag before it first sleeps.
    kicked_.store(true);
    if (has_event_.load()) event_->set();
  }
  bool take_kick() { return kicked_.load() && kicked_.exchange(false); }

  /// Each kick is an edge on it. Only a thread that sleeps on a lane pays for one.
  int fd() {
    if (!event_) {
      event_.emplace();
      has_event_.store(true);
    }
    return event_->fd();
  }

 private:
  std::uint64_t id_;
  std::atomic<bool> kicked_{false};
  std::atomic<bool> has_event_{false};
  std::optional<os::Event> event_;
};

/// An end that has nothing to read says so in its `Presence`, and the other then rings its bell.
/// A parked end has that in the channel's epoll set, and a thread that waits has it in the lane's.
class ShmLane final : public Lane {
 public:
  struct Layout {
    std::array<Presence, 2> ends;  ///< The opener, then the acceptor.
    Slot::Shared slot;
  };
  static constexpr std::size_t descriptors = 3;

  ShmLane(Channel& channel, Token token, Waiting waiting, int connection, std::vector<Fd>& for_peer)
      : channel_(channel),
        token_(token),
        region_(sizeof(Layout), for_peer),
        mine_(layout_.ends[0]),
        theirs_(layout_.ends[1]),
        spinner_(waiting, mine_, theirs_),
        my_bell_(for_peer),
        their_bell_(for_peer),
        parking_(channel.epoll(), my_bell_.fd(), token) {
    own_set().add(connection, EPOLLRDHUP | EPOLLET, hung_up);
  }

  ShmLane(Channel& channel, Token token, Waiting waiting, std::vector<Fd>& fds)
      : channel_(channel),
        token_(token),
        region_(sizeof(Layout), fds[0]),
        mine_(layout_.ends[1]),
        theirs_(layout_.ends[0]),
        spinner_(waiting, mine_, theirs_),
        my_bell_(std::move(fds[2]), channel.epoll().fd()),
        their_bell_(std::move(fds[1]), channel.epoll().fd()),
        parking_(channel.epoll(), my_bell_.fd(), token) {
    spinner_.shares_cpu();  // Or on one CPU the first call would spin in vain.
  }

  void send(Waiter& waiter, const Outgoing& message, os::Instant deadline) override {
    // Now, so that the wait for the reply needs nothing that could have run out.
    if (!message.reply) admit(static_cast<ShmWaiter&>(waiter));
    slot_.write(message, deadline);
    store_load_fence();
    if (theirs_.state.load(std::memory_order_relaxed) == awake) return;
    theirs_.state.store(awake, std::memory_order_relaxed);
    their_bell_.ring();
  }

  Wake wait(Waiter& waiter, os::Instant deadline) override {
    auto& self = static_cast<ShmWaiter&>(waiter);
    if (const auto wake = spin(self, deadline, true)) return *wake;
    return sleep(self, deadline);
  }

  [[nodiscard]] bool lingers() const override { return spinner_.ever_spins(); }
  Wake linger(Waiter& self, os::Instant deadline) override {
    return spin(static_cast<ShmWaiter&>(self), deadline, false).value_or(Wake::timeout);
  }

  const Header* peek() override { return slot_.peek(); }
  // A message may have come between the caller's `peek` and the end, so look again.
  [[nodiscard]] bool closed() const override { return severed_.load() && !slot_.readable(); }
  void take(Waiter& /*self*/, const Incoming& into) override { slot_.take(into); }

  bool park(Waiter& /*self*/) override {
    if (!std::exchange(in_parking_, true)) parking_.expect(Bell::rings);
    return fall_asleep();
  }

  void unpark(Waiter& /*self*/) override { mine_.state.store(awake, std::memory_order_relaxed); }

  void sever() noexcept override {
    severed_.store(true);
    channel_.report_soon(token_);  // Not through the bell, which the peer may have made.
  }

  [[nodiscard]] bool swollen() const override { return region_.swollen(); }
  bool trim() override {
    return region_.trim([] { return true; });  // An unread message is still claimed.
  }

 private:
  static constexpr std::uint64_t awake = 0, asleep = 1;
  static constexpr Token stirred = 1, hung_up = 2;

  os::Epoll& own_set() {
    if (!own_set_) {
      os::Epoll made;
      made.add(my_bell_.fd(), Bell::rings, stirred);
      own_set_ = std::move(made);
    }
    return *own_set_;
  }

  /// Lets a thread's kicks end a wait on this lane. Those of earlier threads end one for no reason.
  void admit(ShmWaiter& self) {
    if (self.id() == admitted_) return;
    own_set().add(self.fd(), EPOLLIN | EPOLLET, stirred);
    admitted_ = self.id();
  }

  /// Asks for the bell. False if there is something to do after all.
  bool fall_asleep() {
    mine_.state.store(asleep, std::memory_order_relaxed);
    store_load_fence();
    if (!slot_.readable() && !severed_.load()) return true;
    mine_.state.store(awake, std::memory_order_relaxed);
    return false;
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

  /// Nothing, if spinning does not pay.
  std::optional<Wake> spin(ShmWaiter& self, os::Instant deadline, bool answer) {
    const auto ready = [&] { return slot_.readable(); };
    if (!spinner_.should_spin(answer)) return std::nullopt;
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

  Wake sleep(ShmWaiter& self, os::Instant deadline) {
    // Or each ring would wake an idle worker as well.
    if (std::exchange(in_parking_, false)) parking_.change(0);
    if (fall_asleep()) {
      if (!self.take_kick()) listen(deadline);
      mine_.state.store(awake, std::memory_order_relaxed);
    }
    return outcome(deadline);
  }

  Channel& channel_;
  Token token_;
  Region region_;
  Layout& layout_ = region_.as<Layout>();
  Slot slot_{region_, layout_.slot};
  Presence& mine_;
  Presence& theirs_;
  Spinner spinner_;
  Pace pace_;
  std::uint64_t admitted_ = 0;
  std::atomic<bool> severed_{false};
  bool in_parking_ = false;
  Bell my_bell_;
  Bell their_bell_;
  os::Epoll::Entry parking_;
  std::optional<os::Epoll> own_set_;
};

class ShmDoorbell final : public Doorbell {
 public:
  explicit ShmDoorbell(std::vector<Fd>& for_peer) : bell_(for_peer) {}
  ShmDoorbell(Fd fd, const os::Epoll& set, Token token) : bell_(std::move(fd), set.fd()) {
    entry_.emplace(set, bell_.fd(), token).expect(Bell::rings);
  }

  void ring() override { bell_.ring(); }

 private:
  Bell bell_;
  std::optional<os::Epoll::Entry> entry_;
};

class ShmChannel final : public Channel {
 public:
  explicit ShmChannel(Waiting waiting) : waiting_(waiting) {}

  std::unique_ptr<Waiter> make_waiter() override { return std::make_unique<ShmWaiter>(++waiters_); }

  std::unique_ptr<Lane> open_lane(Token token, int connection, std::vector<Fd>& for_peer) override {
    return std::make_unique<ShmLane>(*this, token, waiting_, connection, for_peer);
  }

  std::unique_ptr<Lane> accept_lane(Token token, std::vector<Fd> fds) override {
    if (fds.size() != ShmLane::descriptors) throw Violation("a lane without its descriptors");
    return std::make_unique<ShmLane>(*this, token, waiting_, fds);
  }

  std::unique_ptr<Stream> open_stream(std::vector<Fd>& for_peer) override {
    auto bell = std::make_unique<ShmDoorbell>(for_peer);
    return std::make_unique<Stream>(std::move(bell), waiting_, for_peer);
  }

  std::unique_ptr<Stream> accept_stream(Token token, std::vector<Fd> fds) override {
    if (fds.size() != 2) throw Violation("a stream without its descriptors");
    auto bell = std::make_unique<ShmDoorbell>(std::move(fds[0]), epoll(), token);
    return std::make_unique<Stream>(std::move(bell), waiting_, fds[1]);
  }

 private:
  Waiting waiting_;
  std::atomic<std::uint64_t> waiters_{0};
};

}  // namespace

std::unique_ptr<Channel> make_shm(Waiting waiting) { return std::make_unique<ShmChannel>(waiting); }

}  // namespace trihop::channel
