#include "channel/handoff/handoff.hpp"

#include "channel/handoff/endpoint.hpp"
#include "channel/memory/slot.hpp"
#include "channel/memory/stream.hpp"

namespace trihop::channel {
namespace handoff {
namespace {

class ModuleWaiter final : public Waiter {
 public:
  explicit ModuleWaiter(Fd waiter) : fd_(std::move(waiter)) {}

  void kick() noexcept override { ::ioctl(fd_.get(), TRIHOP_KICK, 0UL); }

  void flush() override {
    if (request.steps != 0) run(0);
  }

  /// Runs `steps` after those that are in the request already.
  Events run(std::uint32_t steps) {
    request.steps |= steps;
    last_steps = request.steps;
    try {
      events = exchange(fd_.get(), request);
    } catch (...) {
      request.steps = 0;
      throw;
    }
    request.steps = 0;
    return events;
  }

  /// The request lives here and not in a lane, which may be gone before its exchange returns.
  trihop_exchange request{};
  std::uint32_t last_steps = 0;
  Events events = 0;  ///< What the last exchange returned.

 private:
  Fd fd_;
};

ModuleWaiter& own(Waiter& waiter) { return static_cast<ModuleWaiter&>(waiter); }

/// A message counts only once the module has announced it, however early it shows in the memory:
/// that keeps the turns in step with the module's, and gives each call its attested sender.
class ModuleLane final : public Lane {
 public:
  static constexpr std::size_t descriptors = 2;

  ModuleLane(const Endpoint& endpoint, Token token, std::vector<Fd>& for_peer)
      : region_(sizeof(Slot::Shared), for_peer), end_(endpoint, 0, for_peer, token) {}
  ModuleLane(const Endpoint& endpoint, Token token, std::uint32_t flags, const std::vector<Fd>& fds)
      : region_(sizeof(Slot::Shared), fds[0]), end_(endpoint, flags, fds[1], token) {}

  void send(Waiter& /*self*/, const Outgoing& message, os::Instant deadline) override {
    // The module would refuse it later, when it is no longer known whose fault that is.
    if (message.reply && !sender_) fail_violation("a call that the kernel was not told of");
    slot_.write(message, deadline);
    unsent_ = message.reply ? TRIHOP_STEP_REPLY : TRIHOP_STEP_CALL;
    if (message.reply && --open_calls_ == 0) sender_.reset();
    code_ = message.header.code;
    size_ = static_cast<std::uint32_t>(message.data.size());
  }

  Wake wait(Waiter& waiter, os::Instant deadline) override {
    ModuleWaiter& self = own(waiter);
    prepare(self, TRIHOP_STEP_WAIT);
    if (deadline != os::never) {
      self.request.steps |= TRIHOP_STEP_DEADLINE;
      self.request.deadline = std::max(deadline, os::at_once).time_since_epoch().count();
    }
    const Events events = self.run(0);
    unpark(self);
    if (arrived_) return Wake::message;
    if (closed_) return Wake::closed;
    return (events & TRIHOP_EVENT_TIMEOUT) != 0 ? Wake::timeout : Wake::kicked;
  }

  // Replying, parking and waiting for any lane is one system call too.
  [[nodiscard]] bool lingers() const override { return false; }

  const Header* peek() override {
    if (!arrived_) return nullptr;
    const Header* header = slot_.peek();
    if (header == nullptr) fail_violation("a wake-up without a message");
    return header;
  }

  [[nodiscard]] bool closed() const override { return closed_ && !arrived_; }

  void take(Waiter& self, const Incoming& into) override {
    arrived_ = false;
    if (&self != receiver_) {  // The caller's priority goes to the thread that does the work.
      prepare(own(self), TRIHOP_STEP_TAKE);
      own(self).run(0);
    }
    slot_.take(into);
  }

  [[nodiscard]] std::optional<Identity> sender() const override { return sender_; }

  bool park(Waiter& self) override {
    if (arrived_) return false;
    prepare(own(self), TRIHOP_STEP_PARK);
    return true;
  }

  void unpark(Waiter& waiter) override {
    const ModuleWaiter& self = own(waiter);
    arrived_ = (self.events & TRIHOP_EVENT_MESSAGE) != 0;
    closed_ = (self.events & TRIHOP_EVENT_CLOSED) != 0;
    receiver_ = (self.last_steps & TRIHOP_STEP_LOOK) != 0 ? nullptr : &self;
    if ((self.events & TRIHOP_EVENT_CALL) == 0) return;
    sender_ = Identity{self.request.pid, self.request.euid};
    ++open_calls_;
  }

  void sever() noexcept override { end_.sever(); }

  [[nodiscard]] bool swollen() const override { return region_.swollen(); }
  bool trim() override {
    return region_.trim([] { return true; });  // An unread message is still claimed.
  }

 private:
  void prepare(ModuleWaiter& self, std::uint32_t steps) {
    self.flush();  // It has room for one lane's steps.
    self.request.steps = std::exchange(unsent_, 0) | steps;
    self.request.handle = end_.handle();
    self.request.code = code_;
    self.request.size = size_;
  }

  Region region_;
  Slot slot_{region_, region_.as<Slot::Shared>()};
  End end_;
  std::uint32_t unsent_ = 0;  // The step that will announce the message in the memory.
  std::uint32_t code_ = 0;
  std::uint32_t size_ = 0;
  std::uint32_t open_calls_ = 0;  // To this end.
  bool arrived_ = false;
  bool closed_ = false;
  const Waiter* receiver_ = nullptr;  // Who the module thinks is handling the message.
  std::optional<Identity> sender_;    // Set while there are open calls.
};

class ModuleDoorbell final : public Doorbell {
 public:
  ModuleDoorbell(const Endpoint& endpoint, std::vector<Fd>& for_peer)
      : end_(endpoint, TRIHOP_LANE_STREAM, for_peer, 0) {}
  ModuleDoorbell(const Endpoint& endpoint, const Fd& ticket, Token token)
      : end_(endpoint, TRIHOP_LANE_STREAM | TRIHOP_LANE_STAY, ticket, token) {}

  void ring() override {
    trihop_exchange request{.steps = TRIHOP_STEP_RING, .handle = end_.handle()};
    exchange(end_.endpoint_fd(), request);
  }

 private:
  End end_;
};

class ModuleChannel final : public Channel {
 public:
  explicit ModuleChannel(bool inherit_priority) : inherit_priority_(inherit_priority) {}

  std::unique_ptr<Waiter> make_waiter() override {
    return std::make_unique<ModuleWaiter>(endpoint_.new_waiter());
  }

  std::unique_ptr<Lane> open_lane(Token token, int /*connection*/,
                                  std::vector<Fd>& for_peer) override {
    return std::make_unique<ModuleLane>(endpoint_, token, for_peer);
  }

  std::unique_ptr<Lane> accept_lane(Token token, std::vector<Fd> fds) override {
    if (fds.size() != ModuleLane::descriptors) fail_violation("a lane without its descriptors");
    const std::uint32_t flags = inherit_priority_ ? TRIHOP_LANE_INHERIT : 0;
    return std::make_unique<ModuleLane>(endpoint_, token, flags, fds);
  }

  std::unique_ptr<Stream> open_stream(std::vector<Fd>& for_peer) override {
    auto bell = std::make_unique<ModuleDoorbell>(endpoint_, for_peer);
    return std::make_unique<Stream>(std::move(bell), Waiting::block, for_peer);
  }

  std::unique_ptr<Stream> accept_stream(Token token, std::vector<Fd> fds) override {
    if (fds.size() != 2) fail_violation("a stream without its descriptors");
    auto bell = std::make_unique<ModuleDoorbell>(endpoint_, fds[0], token);
    return std::make_unique<Stream>(std::move(bell), Waiting::block, fds[1]);
  }

  void wait(Waiter& self, Sink& sink) override {
    const Events events = next(own(self), TRIHOP_STEP_NEXT, sink);
    if ((events & TRIHOP_EVENT_WATCHED) != 0) Channel::poll(self, sink);
  }

  void poll(Waiter& self, Sink& sink) override {
    // A lane that is reported is no longer parked, but a flood could keep a stream coming.
    for (int turns = 0; turns < 256; ++turns) {
      if ((next(own(self), TRIHOP_STEP_LOOK, sink) & TRIHOP_EVENT_LANE) == 0) break;
    }
    Channel::poll(self, sink);
  }

  [[nodiscard]] std::vector<int> ready_fds() const override {
    return {epoll().fd(), endpoint_.fd()};
  }

 private:
  static Events next(ModuleWaiter& self, std::uint32_t step, Sink& sink) {
    const Events events = self.run(step);
    if ((events & TRIHOP_EVENT_LANE) != 0) sink.ready(self.request.cookie);
    return events;
  }

  Endpoint endpoint_{epoll()};
  bool inherit_priority_;
};

}  // namespace
}  // namespace handoff

std::unique_ptr<Channel> make_handoff(bool inherit_priority) {
  return std::make_unique<handoff::ModuleChannel>(inherit_priority);
}

}  // namespace trihop::channel
