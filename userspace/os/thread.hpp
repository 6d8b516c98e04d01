#pragma once

#include <pthread.h>
#include <sched.h>

#include <cstdint>
#include <functional>
#include <memory>

namespace trihop::os {

/// A thread's policy, priority, nice value and CPUs.
class Scheduling {
 public:
  /// What a thread started by the calling thread would get. It takes two system calls.
  static Scheduling current() noexcept;

  /// Gives it to the calling thread, as far as the kernel allows: without CAP_SYS_NICE, a thread
  /// can leave SCHED_IDLE or lower its nice value only within RLIMIT_NICE.
  void adopt() const noexcept;

  bool operator==(const Scheduling& other) const noexcept;

 private:
  /// The kernel's `sched_attr`, which older C libraries lack and newer ones define.
  struct Attributes {
    std::uint32_t size = sizeof(Attributes);
    std::uint32_t policy = SCHED_OTHER;
    std::uint64_t flags = 0;
    std::int32_t nice = 0;
    std::uint32_t priority = 0;
    std::uint64_t runtime = 0, deadline = 0, period = 0;
    bool operator==(const Attributes&) const = default;
  };

  Attributes attributes_;
  cpu_set_t cpus_{};  // Empty if the kernel would not tell.
};

/// A thread of the library's. From its first instruction it blocks every signal but those that its
/// own faults raise, so the program's signals go to the program's threads.
class Thread {
 public:
  Thread() = default;
  /// Runs `body`, which must not throw, with `scheduling`: normally that of the thread that made
  /// the runtime, whichever thread needs this one. With null it keeps the caller's, which is
  /// cheaper. `name`, of at most 15 bytes, and `scheduling` must outlive the thread. Throws
  /// `Status::busy`.
  Thread(const char* name, const Scheduling* scheduling, std::function<void()> body);
  Thread(Thread&&) noexcept = default;
  Thread& operator=(Thread&& other) noexcept {
    join();
    state_ = std::move(other.state_);
    return *this;
  }
  ~Thread() { join(); }

  /// Whether it was started and has not been joined.
  explicit operator bool() const noexcept { return state_ != nullptr; }
  [[nodiscard]] bool is_current() const noexcept {
    return state_ && ::pthread_equal(state_->handle, ::pthread_self()) != 0;
  }

  /// Waits for its end. On the thread itself, as when a handler calls `exit`, this is `abandon`.
  void join() noexcept;
  /// Forgets the thread and leaks its body: for a process that is exiting, or a child of `fork`.
  void abandon() noexcept { [[maybe_unused]] const State* leaked = state_.release(); }
  /// For a process that is exiting: it will never be joined, so this must not be destroyed.
  void detach() const noexcept {
    if (state_) ::pthread_detach(state_->handle);
  }

 private:
  struct State {
    const char* name;
    const Scheduling* scheduling;
    std::function<void()> body;
    pthread_t handle{};
  };
  static void* run(void* state) noexcept;

  // Freed by whoever joins: a thread's first use of the allocator maps an arena for it.
  std::unique_ptr<State> state_;
};

}  // namespace trihop::os
