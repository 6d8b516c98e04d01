#include "link/threads/reactor.hpp"

#include <sys/timerfd.h>

#include <algorithm>

#include "os/syscall.hpp"

namespace trihop::link {
namespace {

constexpr Token one_use = Token{1} << 32;

}  // namespace

// Throughout, actions are declared before the lock, and so destroyed after it.

struct Reactor::Dispatcher final : channel::Sink {
  Dispatcher(Reactor& owner, Thread& thread) : reactor(owner), self(thread) {}

  void ready(Token token) noexcept override {
    std::shared_ptr<Action> action;
    {
      const std::scoped_lock lock(reactor.mutex_);
      const Slot& slot = reactor.slots_[token % one_use];
      if (slot.token == token) action = slot.action;
    }
    if (!action) return;
    acted = true;
    (*action)(self);
  }

  Reactor& reactor;
  Thread& self;
  bool acted = false;
};

void Reactor::wait(Thread& self) {
  Dispatcher dispatcher(*this, self);
  channel_.wait(self.waiter(), dispatcher);
}

bool Reactor::poll(Thread& self) {
  Dispatcher dispatcher(*this, self);
  channel_.poll(self.waiter(), dispatcher);
  return dispatcher.acted;
}

Reactor::Subscription::Subscription(Reactor& reactor) : reactor_(reactor), token_(reactor.add()) {}

void Reactor::Subscription::on_event(Action action) {
  auto kept = std::make_shared<Action>(std::move(action));
  const std::scoped_lock lock(reactor_.mutex_);
  Slot& slot = reactor_.slots_[token_ % one_use];
  if (slot.token == token_ && !reactor_.stopped_) slot.action.swap(kept);
}

Token Reactor::add() {
  const std::scoped_lock lock(mutex_);
  if (free_slots_.empty()) {
    free_slots_.reserve(slots_.capacity() + 1);  // So that `remove` cannot fail.
    return slots_.emplace_back(one_use + slots_.size(), nullptr).token;
  }
  const Token token = slots_[free_slots_.back()].token;
  free_slots_.pop_back();
  return token;
}

void Reactor::remove(Token token) noexcept {
  std::shared_ptr<Action> ended;
  const std::scoped_lock lock(mutex_);
  Slot& slot = slots_[token % one_use];
  if (slot.token != token) return;
  slot.token += slot.token + one_use < one_use ? 2 * one_use : one_use;  // Never 0.
  ended.swap(slot.action);
  free_slots_.push_back(token % one_use);
}

Reactor::Clock::Clock(Reactor& reactor)
    : timer(os::check(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "cannot make a timer")),
      subscription(reactor) {
  subscription.on_event([&reactor](Thread& /*self*/) { reactor.run_timers(); });
  reactor.channel_.epoll().add(timer.get(), EPOLLIN | EPOLLET, subscription.token());
}

void Reactor::after(std::chrono::microseconds delay, std::move_only_function<void()> action) {
  const std::scoped_lock lock(timers_mutex_);
  if (stopped_) return;
  if (!clock_) clock_.emplace(*this);
  const os::Instant due = os::Clock::now() + delay;
  const auto place = std::ranges::lower_bound(timers_, due, std::greater(), &Timer::due);
  const bool next = place == timers_.end();
  timers_.insert(place, {due, std::move(action)});
  if (next) set_timer();
}

/// Setting it also clears its count, so that the next expiry is an edge.
void Reactor::set_timer() {
  const itimerspec when{{}, os::to_timespec(timers_.back().due.time_since_epoch())};
  ::timerfd_settime(clock_->timer.get(), TFD_TIMER_ABSTIME, &when, nullptr);
}

void Reactor::run_timers() {
  for (const os::Instant now = os::Clock::now();;) {
    std::move_only_function<void()> action;
    {
      const std::scoped_lock lock(timers_mutex_);
      if (timers_.empty()) return;
      if (timers_.back().due > now) return set_timer();
      action = std::move(timers_.back().action);
      timers_.pop_back();
    }
    try {
      action();
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the others must still run.
    }
  }
}

void Reactor::stop() noexcept {
  decltype(timers_) timers;
  {
    const std::scoped_lock lock(timers_mutex_);
    stopped_ = true;
    timers.swap(timers_);
    clock_.reset();
  }
  for (std::size_t index = 0;; ++index) {
    std::shared_ptr<Action> ended;
    const std::scoped_lock lock(mutex_);
    if (index == slots_.size()) return;
    ended.swap(slots_[index].action);
  }
}

}  // namespace trihop::link
