#pragma once

#include <algorithm>

namespace trihop::channel {

inline void relax() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");
#endif
}

/// Times a spinner's first look for an answer. A look that comes too early takes the cache line
/// from the end that is about to write it, and costs the answer one more trip between the CPUs.
///
/// The delay depends on the CPUs and on the other end's work, so it is learnt: two first looks in
/// three are to succeed. With more, or with larger steps, each end's delay drives up the other's.
class Pace {
 public:
  static constexpr int max_pauses = 24;

  /// Whether `ready` held at the first look.
  template <class Ready>
  bool first_look(Ready ready) {
    for (int left = pauses(); left > 0; --left) relax();
    if (ready()) {
      steps_ = std::max(steps_ - 1, 0);
      return true;
    }
    steps_ = std::min(steps_ + 2, max_pauses * steps_per_pause);
    return false;
  }

  [[nodiscard]] int pauses() const { return steps_ / steps_per_pause; }

 private:
  static constexpr int steps_per_pause = 64;
  int steps_ = 0;
};

}  // namespace trihop::channel
