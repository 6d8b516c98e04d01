#include "channel/channels.hpp"
#include "channel/handoff/endpoint.hpp"
#include "channel/memory/slot.hpp"

namespace trihop::channel::handoff {
namespace {

struct ModuleWaiter final : Waiter {
  explicit ModuleWaiter(const Fd& endpoint) : fd(::ioctl(endpoint.get(), TRIHOP_NEW_WAITER, 0UL)) {
    if (!fd) fail("making a waiter");
  }

  void kick() noexcept override { ::ioctl(fd.get(), TRIHOP_KICK, 0UL); }
  void flush() override {
    if (request.steps != 0) run(0);
  }

  /// Runs `steps` after those that are in the request already.
  Events run(std::uint32_t steps) {
    last_steps = request.steps |= steps;
    return events = exchange(fd.get(), request);
  }

  const Fd fd;
  /// The request lives here and not in a lane, which may be gone before its exchange returns.
  trihop_exchange request{};
  std::uint32_t last_steps = 0;
  Events events = 0;  ///< What the last exchange returned.
  Token served = 0;   ///< The lane that it served last, and how often in a row.
  std::uint64_t run_length = 0;
};

ModuleWaiter& own(Waiter& waiter) { return static_cast<ModuleWaiter&>(waiter); }

/// A message counts only once the module has announced it, however early it shows in the memory:
/// that keeps the turns in step with the module's, and gives each call its attested caller.
class ModuleLane final : public Lane {
 public:
  ModuleLane(Reactor& owner, std::shared_ptr<Region> region, const Fd& endpoint,
             std::uint32_t flags, Fd& ticket)
      : Lane(owner), region_(std::move(region)), end_(endpoint, flags, ticket, token) {}

  void send(Waiter& /*self*/, const Outgoing& message, os::Instant deadline) override {
    // The module would refuse it later, when it is no longer known whose fault that is.
    if (message.reply && open_calls_ == 0) fail_violation("a call that the kernel was not told of");
    slot_.write(message, deadline);
    unsent_ = message.reply ? TRIHOP_STEP_REPLY : TRIHOP_STEP_CALL;
    if (message.reply) --open_calls_;
    code_ = message.header.code;
    size_ = static_cast<std::uint32_t>(message.data.size());
  }

  Wake wait(Waiter& waiter, os::Instant deadline) override {
    ModuleWaiter& self = prepare(waiter, TRIHOP_STEP_WAIT);
    self.request.deadline = std::max(deadline, os::at_once).time_since_epoch().count();
    const Events events = self.run(deadline == os::never ? 0 : TRIHOP_STEP_DEADLINE);
    disarm(self);
    if (arrived_) return Wake::message;
    if (closed_) return Wake::closed;
    return (events & TRIHOP_EVENT_TIMEOUT) != 0 ? Wake::timeout : Wake::kicked;
  }

  // Replying, parking and waiting for any lane is one system call too. Staying is a little cheaper,
  // but takes up a thread, which only a long run of calls pays for.
  Wake linger(Waiter& waiter, os::Instant deadline) override {
    ModuleWaiter& self = own(waiter);
    if (std::exchange(self.served, token) != token || deadline != os::never) self.run_length = 0;
    return ++self.run_length > 256 ? wait(self, deadline) : Wake::timeout;
  }

  const Header* peek() override {
    if (!arrived_) return nullptr;
    const Header* header = slot_.peek();
    if (header == nullptr) fail_violation("a wake-up without a message");
    return header;
  }

  [[nodiscard]] bool closed() const override { return closed_ && !arrived_; }

  void take(Waiter& self, const Incoming& into) override {
    arrived_ = false;
    // The caller's priority goes to the thread that does the work.
    if (&self != receiver_) prepare(self, TRIHOP_STEP_TAKE).run(0);
    if (into.caller != nullptr && open_calls_ != 0) *into.caller = caller_;
    slot_.take(into);
  }

  void sever() noexcept override { end_.sever(); }

 private:
  bool arm(Waiter& self) override {
    if (!arrived_) prepare(self, TRIHOP_STEP_PARK);
    return !arrived_;
  }

  void disarm(Waiter& waiter) override {
    const ModuleWaiter& self = own(waiter);
    arrived_ = (self.events & TRIHOP_EVENT_MESSAGE) != 0;
    closed_ = (self.events & TRIHOP_EVENT_CLOSED) != 0;
    receiver_ = (self.last_steps & TRIHOP_STEP_LOOK) != 0 ? nullptr : &self;
    if ((self.events & TRIHOP_EVENT_CALL) == 0) return;
    caller_ = {self.request.pid, self.request.euid};
    ++open_calls_;
  }

  [[gnu::always_inline]] ModuleWaiter& prepare(Waiter& waiter, std::uint32_t steps) {
    ModuleWaiter& self = own(waiter);
    self.flush();  // It has room for one lane's steps.
    self.request.steps = std::exchange(unsent_, 0) | steps;
    self.request.handle = end_.handle();
    self.request.code = code_;
    self.request.size = size_;
    return self;
  }

  std::shared_ptr<Region> region_;
  Slot slot_{*region_, region_->as<Slot::Shared>()};
  End end_;
  std::uint32_t unsent_ = 0;  // The step that will announce the message in the memory.
  std::uint32_t code_ = 0;
  std::uint32_t size_ = 0;
  std::uint32_t open_calls_ = 0;  // To this end.
  Identity caller_{};             // Of the last of them.
  bool arrived_ = false;
  bool closed_ = false;
  const Waiter* receiver_ = nullptr;  // Who the module thinks is handling the message.
};

class ModuleChannel final : public Channel {
 public:
  explicit ModuleChannel(bool inherits) : lane_flags_(inherits ? TRIHOP_LANE_INHERIT : 0) {}

  std::unique_ptr<Waiter> make_waiter() override {
    return std::make_unique<ModuleWaiter>(endpoint_);
  }

  std::shared_ptr<Lane> open_lane(int /*connection*/, std::vector<Fd>& for_peer) override {
    auto region = Region::open<Slot::Shared>(for_peer);
    return reactor.make<ModuleLane>(std::move(region), endpoint_, 0, for_peer.emplace_back());
  }

  std::shared_ptr<Lane> accept_lane(std::span<Fd> fds) override {
    if (fds.size() != 2) fail_violation("a lane without its descriptors");
    auto region = Region::accept<Slot::Shared>(fds[0], reactor);
    return reactor.make<ModuleLane>(std::move(region), endpoint_, lane_flags_, fds[1]);
  }

  std::unique_ptr<Stream> open_stream(std::vector<Fd>& for_peer) override {
    auto end = std::make_unique<End>(endpoint_, TRIHOP_LANE_STREAM, for_peer.emplace_back(), 0);
    return stream(Region::open<Stream::Layout>(for_peer), std::move(end));
  }

  std::unique_ptr<Stream> accept_stream(Token reader, std::span<Fd> fds) override {
    if (fds.size() != 2) fail_violation("a stream without its descriptors");
    constexpr std::uint32_t flags = TRIHOP_LANE_STREAM | TRIHOP_LANE_STAY;
    auto end = std::make_unique<End>(endpoint_, flags, fds[0], reader);
    return stream(Region::accept<Stream::Layout>(fds[1], reactor), std::move(end));
  }

  void wait(Waiter& self) override {
    if ((next(own(self), TRIHOP_STEP_NEXT) & TRIHOP_EVENT_WATCHED) != 0) Channel::poll(self);
  }

  bool poll(Waiter& self) override {
    // A lane that is reported is no longer parked, but a flood could keep a stream coming.
    int turns = 0;
    while (turns < 256 && (next(own(self), TRIHOP_STEP_LOOK) & TRIHOP_EVENT_LANE) != 0) ++turns;
    return Channel::poll(self) || turns != 0;
  }

  [[nodiscard]] std::vector<int> ready_fds() const override {
    return {reactor.epoll.fd(), endpoint_.get()};
  }

 private:
  static std::unique_ptr<Stream> stream(std::shared_ptr<Region> region, std::unique_ptr<End> end) {
    auto ring = [bell = std::move(end)] { bell->ring(); };
    return std::make_unique<Stream>(std::move(region), Waiting::block, std::move(ring));
  }

  [[gnu::always_inline]] Events next(ModuleWaiter& self, std::uint32_t step) {
    const Events events = self.run(step);
    if ((events & TRIHOP_EVENT_LANE) != 0) reactor.report(self.request.cookie, self);
    return events;
  }

  const Fd endpoint_ = open_endpoint(reactor.epoll);
  const std::uint32_t lane_flags_;
};

}  // namespace
}  // namespace trihop::channel::handoff

std::unique_ptr<trihop::channel::Channel> trihop::channel::make_handoff(bool inherit_priority) {
  return std::make_unique<handoff::ModuleChannel>(inherit_priority);
}
