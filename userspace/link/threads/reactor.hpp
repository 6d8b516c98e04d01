#pragma once

#include <functional>
#include <mutex>
#include <vector>

#include "link/threads/threads.hpp"

namespace trihop::link {

/// Runs an action for each event of a channel, and timers. It has no thread: whoever has nothing
/// else to do calls `wait` or `poll`, several at a time. Actions never wait and never run the
/// user's code, and they may run for no reason.
class Reactor {
 public:
  using Action = std::function<void(Thread&)>;

  explicit Reactor(channel::Channel& channel) : channel_(channel) {}

  [[nodiscard]] channel::Channel& channel() const { return channel_; }

  /// A token to give to the channel or to its epoll set. It is good until `end`, or destruction.
  class Subscription {
   public:
    explicit Subscription(Reactor& reactor);
    ~Subscription() { end(); }
    Subscription(const Subscription&) = delete;
    Subscription& operator=(const Subscription&) = delete;

    [[nodiscard]] Token token() const { return token_; }
    /// The reactor keeps `action`, and so whatever that owns. It must not throw.
    void on_event(Action action);
    /// The action may still be running afterwards.
    void end() noexcept { reactor_.remove(token_); }

   private:
    Reactor& reactor_;
    Token token_;
  };

  /// Runs `action` once, when some thread waits after `delay`.
  void after(std::chrono::microseconds delay, std::move_only_function<void()> action);

  void wait(Thread& self);
  /// False if there was no event.
  bool poll(Thread& self);

  /// Drops all actions and timers, and takes no more.
  void stop() noexcept;

 private:
  struct Dispatcher;
  struct Slot {
    Token token;  // The slot's index, and above it a count of its uses.
    std::shared_ptr<Action> action;
  };
  struct Timer {
    os::Instant due;
    std::move_only_function<void()> action;
  };
  struct Clock {
    explicit Clock(Reactor& reactor);
    Fd timer;
    Subscription subscription;
  };

  Token add();
  void remove(Token token) noexcept;
  void run_timers();
  void set_timer();

  channel::Channel& channel_;

  std::mutex mutex_;  // No other lock is taken under it.
  std::vector<Slot> slots_;
  std::vector<std::uint32_t> free_slots_;
  std::atomic<bool> stopped_{false};

  std::mutex timers_mutex_;    // Only `mutex_` is taken under it.
  std::vector<Timer> timers_;  // The next to run is last.
  std::optional<Clock> clock_;
};

}  // namespace trihop::link
