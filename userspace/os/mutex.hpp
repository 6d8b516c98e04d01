#pragma once

#include <mutex>

#include "os/futex.hpp"

namespace trihop::os {

#ifdef __SANITIZE_THREAD__
using Mutex = std::mutex;  // The sanitizer checks the order of only those locks that it knows.
#else
/// A mutex for the call path. Without contention it takes a few instructions, where the C
/// library's takes sixty.
class Mutex {
 public:
  void lock() noexcept {
    std::uint32_t seen = free;
    if (!word_.compare_exchange_strong(seen, held, std::memory_order_acquire)) contend();
  }
  void unlock() noexcept {
    if (word_.exchange(free, std::memory_order_release) == wanted) [[unlikely]] {
      futex_wake(word_, Scope::process);
    }
  }

 private:
  enum : std::uint32_t { free, held, wanted };

  /// It takes the lock as `wanted`, since other threads may still be asleep.
  [[gnu::noinline]] void contend() noexcept {
    while (word_.exchange(wanted, std::memory_order_acquire) != free) {
      futex_wait(word_, wanted, Scope::process, never);
    }
  }

  Futex word_{free};
};
#endif

}  // namespace trihop::os
