#pragma once

#include <sys/timerfd.h>

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "os/epoll.hpp"
#include "os/mutex.hpp"
#include "os/poll.hpp"
#include "os/syscall.hpp"

namespace trihop::channel {

class Waiter;

/// Names a subscriber in an epoll set or in the module. None is used twice.
using Token = std::uint64_t;

/// Runs a step whose failure the caller can live with. False if it threw.
[[gnu::always_inline]] inline bool attempt(const auto& step) noexcept {
  try {
    step();
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

/// Tells subscribers of their events, and runs timers. It has no thread: whoever has nothing else
/// to do waits in it, several at a time. What it runs never waits, and is never the user's code.
class Reactor {
 public:
  struct Subscriber {
    explicit Subscriber(Reactor& owner) : reactor(owner), token(++owner.last_token_) {}
    Subscriber(const Subscriber&) = delete;
    virtual ~Subscriber() {
      const std::scoped_lock lock(reactor.mutex_);
      reactor.subscribers_.erase(token);
    }
    /// It may be called for no reason, and on several threads at once.
    virtual void on_event(Waiter& self) noexcept = 0;

    Reactor& reactor;
    const Token token;
  };

  Reactor() { epoll.add(interruption_.fd(), EPOLLIN | EPOLLET, interrupted); }

  /// Tells `subscriber` of its events from now on, for as long as it lives.
  void subscribe(const std::shared_ptr<Subscriber>& subscriber) {
    const std::scoped_lock lock(mutex_);
    subscribers_.emplace(subscriber->token, subscriber);
  }
  template <class Kind, class... Arguments>
  std::shared_ptr<Kind> make(Arguments&&... arguments) {
    auto made = std::make_shared<Kind>(*this, std::forward<Arguments>(arguments)...);
    subscribe(made);
    return made;
  }

  /// Acts on what is in the epoll set by the deadline. False if there was nothing.
  bool wait(Waiter& self, os::Instant deadline) {
    std::array<epoll_event, 32> room;
    const std::span<epoll_event> events = epoll.wait(room, deadline);
    if (events.size() == room.size()) interrupt();  // Or the rest could wait for this thread.
    for (const epoll_event& event : events) {
      if (event.data.u64 == due) run_timers();
      if (event.data.u64 > due) report(event.data.u64, self);
    }
    return !events.empty();
  }

  /// Ends one thread's wait or, if there is none, the next.
  void interrupt() const noexcept { interruption_.set(); }

  /// A thread that polls the epoll set from outside cannot rely on that, as another may take the
  /// event. It polls this too, which stays readable until it calls `acknowledge`.
  [[nodiscard]] int interruption() const { return interruption_.fd(); }
  void acknowledge() const { interruption_.reset(); }

  /// Tells a subscriber of an event, which need not have come through the epoll set.
  void report(Token token, Waiter& self) noexcept {
    std::unique_lock lock(mutex_);
    const auto found = subscribers_.find(token);
    const auto subscriber = found == subscribers_.end() ? nullptr : found->second.lock();
    lock.unlock();
    if (subscriber) subscriber->on_event(self);
  }

  /// Runs `action` once, when some thread waits after `delay`. False if no timer can be had.
  bool after(std::chrono::microseconds delay, std::move_only_function<void()> action,
             const Subscriber* owner = nullptr) noexcept {
    return attempt([&] {
      const std::scoped_lock lock(mutex_);
      if (!clock_) {
        Fd made(os::check(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "cannot make a timer"));
        epoll.add(made.get(), EPOLLIN | EPOLLET, due);
        clock_ = std::move(made);
      }
      const os::Instant time = os::Clock::now() + delay;
      const auto place = std::ranges::lower_bound(timers_, time, std::greater(), &Timer::time);
      timers_.insert(place, {time, owner, std::move(action)});
      if (time == timers_.back().time) set_clock();
    });
  }

  /// Drops the timers of `owner`, which costs less than waking up for them. It must be kept alive.
  void cancel(const Subscriber* owner) noexcept {
    const std::scoped_lock lock(mutex_);
    if (std::erase_if(timers_, [&](const Timer& each) { return each.owner == owner; })) set_clock();
  }

  const os::Epoll epoll;

 private:
  static constexpr Token interrupted = 0, due = 1;
  struct Timer {
    os::Instant time;
    const Subscriber* owner;
    std::move_only_function<void()> action;
  };

  /// Setting it also clears its count, so that the next expiry is an edge.
  void set_clock() {
    const os::Instant next = timers_.empty() ? os::Instant() : timers_.back().time;  // 0 stops it.
    const itimerspec when{{}, os::to_timespec(next.time_since_epoch())};
    ::timerfd_settime(clock_.get(), TFD_TIMER_ABSTIME, &when, nullptr);
  }

  void run_timers() {
    for (const os::Instant now = os::Clock::now();;) {
      std::unique_lock lock(mutex_);
      if (timers_.empty()) return;
      if (timers_.back().time > now) return set_clock();
      auto action = std::move(timers_.back().action);
      timers_.pop_back();
      lock.unlock();
      attempt(std::ref(action));  // The others must still run.
    }
  }

  os::Event interruption_;
  std::atomic<Token> last_token_{due};
  os::Mutex mutex_;  // No other lock is taken under it.
  std::map<Token, std::weak_ptr<Subscriber>> subscribers_;
  Fd clock_;
  std::vector<Timer> timers_;  // The next to run is last.
};

}  // namespace trihop::channel
