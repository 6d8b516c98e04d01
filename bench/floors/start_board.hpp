#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <sys/types.h>
#include <unistd.h>

#include <atomic>
#include <cstdint>

namespace trihop::bench::floors {

/// Counts the messages to one thread. The lowest bit says that the thread sleeps.
class Inbox {
 public:
  void post() {
    if ((word_.fetch_add(2) & asleep) != 0) ::syscall(SYS_futex, &word_, FUTEX_WAKE, 1);
  }
  void take() {
    for (std::uint32_t seen = word_;;) {
      if (seen > asleep) {
        if (word_.compare_exchange_strong(seen, (seen & ~asleep) - 2)) return;
      } else if (word_.compare_exchange_strong(seen, asleep)) {
        ::syscall(SYS_futex, &word_, FUTEX_WAIT, asleep, nullptr);
        seen = word_;
      }
    }
  }
  /// For an inbox whose thread has been killed.
  void reset() { word_ = 0; }

 private:
  static constexpr std::uint32_t asleep = 1;
  std::atomic<std::uint32_t> word_{0};
};

/// The memory that the processes of `floor-start` share. Its zygote maps it from standard input.
struct StartBoard {
  enum class Order : std::uint32_t { fork, fork_pooled, reap };

  Inbox caller;
  Inbox manager;
  Inbox zygote;
  Inbox app_main;
  Inbox app_server;
  std::atomic<Order> order;  ///< What the zygote's next message means.
  std::atomic<pid_t> app;
  std::atomic<std::int64_t> finished;  ///< When the manager heard of the end, in nanoseconds.
};

}  // namespace trihop::bench::floors
