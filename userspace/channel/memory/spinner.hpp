#pragma once

#include <sched.h>

#include "channel/memory/pace.hpp"
#include "channel/memory/region.hpp"

namespace trihop::channel {

/// How a thread waits for the other end of shared memory.
enum class Waiting : std::uint8_t { adaptive, spin, block };

/// What one end tells the other about itself. All of it is only a hint to the reader.
struct alignas(line_pair) Presence {
  std::atomic<std::uint64_t> state;  ///< Whether it wants its bell rung.
  std::atomic<std::uint32_t> cpu;    ///< One more than where it last waited; 0 if not known.
};

/// Orders a store before a later load. Both ends need it, as each writes one word and then reads
/// the other's: the sender its message and then `state`, the sleeper `state` and then the message.
/// tests/channel/wake.pml checks the protocol.
inline void store_load_fence() {
#ifdef __x86_64__
  // Several times cheaper than mfence.
  asm volatile("lock orl $0, -8(%%rsp)" : : : "memory", "cc");
#else
  std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
}

/// Decides, for one end, whether spinning is likely to pay, and spins.
///
/// It spins for as long as spinning keeps succeeding. After a miss it sleeps, and tries again only
/// for an answer, or when messages follow each other closely. Misses in a row make it wait longer
/// before each try.
class Spinner {
 public:
  /// Somewhat more than it takes to wake a thread on a CPU that has just gone idle, so that two
  /// sleepers can get back to spinning.
  static constexpr std::chrono::microseconds limit{40};
  /// The same for a CPU that has been idle for long, or is a virtual one. It holds for the answer
  /// to a call that had to wake the other end, unless this end has only just been woken: then it is
  /// one of a crowd, which needs the CPU.
  static constexpr std::chrono::microseconds waking_limit{150};

  Spinner(Waiting waiting, Presence& mine, const Presence& theirs)
      : waiting_(waiting), mine_(mine), theirs_(theirs) {}

  [[nodiscard]] bool never_sleeps() const { return waiting_ == Waiting::spin; }

  /// Says whether the last message had to wake the other end.
  void sent(bool woke) { woke_ = woke; }
  /// Says that this end has slept.
  void woken() {
    if (waiting_ == Waiting::adaptive) last_woken_ = os::Clock::now();
  }

  /// An `answer` is due however long ago the last message was.
  bool should_spin(bool answer = false) {
    if (waiting_ != Waiting::adaptive) return never_sleeps();
    return !shares_cpu() && (paying_ || ((answer || brisk()) && worth_a_try()));
  }

  /// Looks at `ready` every `pauses`, until it holds, the limit is reached, or `interrupted` holds
  /// for the time that it is given.
  template <class Ready, class Interrupted>
  bool spin(int pauses, Ready ready, Interrupted interrupted) {
    for (os::Instant give_up = os::never;;) {
      for (int spent = 0; spent < 64; spent += pauses) {
        for (int each = 0; each < pauses; ++each) relax();
        if (ready()) return hit();
      }
      const os::Instant now = os::Clock::now();
      if (interrupted(now)) return false;
      if (now >= give_up) return missed();
      const bool patient = woke_ && now - last_woken_ > brisk_period;
      give_up = std::min(give_up, now + (patient ? waking_limit : limit));
    }
  }

  bool hit() {
    paying_ = true;
    if (penalty_ != 0) --penalty_;
    return true;
  }

  /// Says where this end runs. True if the other last ran here, so that spinning would delay it.
  bool shares_cpu() {
    const auto cpu = static_cast<std::uint32_t>(::sched_getcpu() + 1);
    if (cpu != std::exchange(cpu_, cpu)) mine_.cpu.store(cpu, std::memory_order_relaxed);
    return theirs_.cpu.load(std::memory_order_relaxed) == cpu;
  }

 private:
  bool brisk() {
    const os::Instant now = os::Clock::now();
    return now - std::exchange(last_wait_, now) < brisk_period;
  }

  bool worth_a_try() {
    if (sleeps_due_ == 0) return true;
    --sleeps_due_;
    return false;
  }

  bool missed() {
    paying_ = false;
    penalty_ = std::min(2 * penalty_ + 2, max_penalty);
    sleeps_due_ = penalty_;
    return false;
  }

  static constexpr std::chrono::microseconds brisk_period{150};
  static constexpr unsigned max_penalty = 256;

  Waiting waiting_;
  bool paying_ = false;
  bool woke_ = false;
  std::uint32_t cpu_ = 0;
  unsigned penalty_ = 0;
  unsigned sleeps_due_ = 0;
  Presence& mine_;
  const Presence& theirs_;
  os::Instant last_wait_, last_woken_;
};

}  // namespace trihop::channel
