#pragma once

#include <sys/random.h>

#include <array>
#include <cstdint>

#include "os/mutex.hpp"
#include "os/syscall.hpp"

namespace trihop::os {

/// Numbers that no other process can guess, fetched a batch at a time. A forked child would repeat
/// its parent's, so it must not use an inherited one.
class Secrets {
 public:
  /// Never 0.
  std::uint64_t next() {
    const std::scoped_lock lock(mutex_);
    for (;;) {
      if (left_ == 0) {
        // Up to 256 bytes come whole or not at all.
        check(retry([&] { return ::getrandom(batch_.data(), sizeof batch_, 0); }),
              "cannot get random bytes");
        left_ = batch_.size();
      }
      if (const std::uint64_t value = batch_[--left_]; value != 0) return value;
    }
  }

 private:
  os::Mutex mutex_;  // No other lock is taken under it.
  std::array<std::uint64_t, 8> batch_{};
  std::size_t left_ = 0;
};

}  // namespace trihop::os
