#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstring>

#include "bench/floors/floors.hpp"
#include "bench/harness/child.hpp"
#include "bench/harness/payload.hpp"
#include "bench/harness/sampler.hpp"
#include "channel/memory/pace.hpp"

namespace trihop::bench::floors {
namespace {

/// The payload's first eight bytes. A futex has 32 bits; the lowest says that its reader sleeps.
struct alignas(8) Turn {
  std::atomic<std::uint32_t> word;

  static std::uint32_t of(std::uint64_t number) { return static_cast<std::uint32_t>(number) << 1; }
};

/// A message at the start of a page. `publish` releases the body, and `await` acquires it.
class Slot {
 public:
  explicit Slot(std::size_t size) : memory_(std::max(size, sizeof(Turn))) {}
  [[nodiscard]] std::atomic<std::uint32_t>& word() const {
    return reinterpret_cast<Turn*>(memory_.items().data())->word;
  }
  [[nodiscard]] std::span<std::byte> body() const { return memory_.items().subspan(sizeof(Turn)); }

 private:
  Shared<std::byte> memory_;
};

struct Spinning {
  static void publish(const Slot& slot, std::uint64_t number) {
    slot.word().store(Turn::of(number), std::memory_order_release);
  }
  static void await(const Slot& slot, std::uint64_t number) {
    // Faster with the pause than without: the reader takes the line from the writer less often.
    while (slot.word().load(std::memory_order_acquire) != Turn::of(number)) channel::relax();
  }
};

/// Delays the first look as `shm` does, but by the best of all delays, which it tries beforehand.
class Paced : public Spinning {
 public:
  void await(const Slot& slot, std::uint64_t number) const {
    for (int left = pauses_->load(std::memory_order_relaxed); left > 0; --left) channel::relax();
    Spinning::await(slot, number);
  }

  template <class Call>
  void tune(Call call) const {
    std::pair<int, int> best{};  // Calls in a set time, and the pauses that gave them.
    for (int pass = 0; pass < 3; ++pass) {
      for (int pauses = 0; pauses <= channel::Pace::max_pauses; ++pauses) {
        pauses_->store(pauses, std::memory_order_relaxed);
        const os::Instant end = os::Clock::now() + std::chrono::microseconds(100);
        int calls = 0;
        for (; !os::passed(end); ++calls) call();
        best = std::max(best, {calls, pauses});
      }
    }
    pauses_->store(best.second, std::memory_order_relaxed);
  }

 private:
  Shared<std::atomic<int>> pauses_;
};

struct Sleeping {
  static constexpr std::uint32_t asleep = 1;

  /// Returns whether that woke the reader.
  static bool publish(const Slot& slot, std::uint64_t number) {
    return (slot.word().exchange(Turn::of(number), std::memory_order_release) & asleep) != 0 &&
           ::syscall(SYS_futex, &slot.word(), FUTEX_WAKE, 1) == 1;
  }
  static void await(const Slot& slot, std::uint64_t number) {
    std::uint32_t seen = slot.word().load(std::memory_order_acquire);
    while (seen != Turn::of(number)) {
      if (!slot.word().compare_exchange_strong(seen, seen | asleep, std::memory_order_acquire)) {
        continue;
      }
      ::syscall(SYS_futex, &slot.word(), FUTEX_WAIT, seen | asleep, nullptr);
      seen = slot.word().load(std::memory_order_acquire);
    }
  }
};

/// With a CPU each, two ends can answer each other before either has fallen asleep, and keep that
/// up for a whole round. That is spinning by accident, so only a call that woke the server counts,
/// and after any other the client lets the server fall asleep.
class SleepingApart : public Sleeping {
 public:
  bool judge(bool woke) {
    ++calls_;
    if (woke) {
      pause_ = shortest_pause;
      return true;
    }
    ++unslept_;
    for (const os::Instant end = os::Clock::now() + pause_; !os::passed(end);) ::sched_yield();
    pause_ *= 2;
    return false;
  }
  [[nodiscard]] double unslept_share() const { return unslept_ / calls_; }

 private:
  static constexpr std::chrono::microseconds shortest_pause{2};
  std::chrono::nanoseconds pause_ = shortest_pause;
  double calls_ = 0;
  double unslept_ = 0;
};

void copy_bytes(std::span<std::byte> to, std::span<const std::byte> from) {
  std::memcpy(to.data(), from.data(), from.size());
}

/// Reads and writes the shared memory directly.
struct InPlace {
  explicit InPlace(std::size_t /*size*/) {}
  static void write(std::span<std::byte> request, std::uint64_t number) {
    payload::fill(request, number);
  }
  static void echo(std::span<const std::byte> request, std::span<std::byte> reply) {
    copy_bytes(reply, request);
  }
  static void read(std::span<const std::byte> reply, std::uint64_t number) {
    payload::check(reply, reply.size(), number);
  }
};

/// For a message that fits in a cache line, which it writes in one burst: a reader that spins would
/// otherwise take the line away between two stores.
struct OneLine : InPlace {
  static constexpr std::size_t size = 64;
  using Body = std::array<std::byte, size - sizeof(Turn)>;
  using InPlace::InPlace;

  static void write(std::span<std::byte> request, std::uint64_t number) {
    Body draft{};
    payload::fill(std::span(draft).first(request.size()), number);
    std::memcpy(request.data(), draft.data(), draft.size());
  }
  static void echo(std::span<const std::byte> request, std::span<std::byte> reply) {
    Body draft;
    std::memcpy(draft.data(), request.data(), draft.size());
    std::memcpy(reply.data(), draft.data(), draft.size());
  }
};

/// Does the same work in private memory.
class Copying {
 public:
  explicit Copying(std::size_t size) : request_(size), reply_(size) {}
  void write(std::span<std::byte> request, std::uint64_t number) {
    InPlace::write(request_.items(), number);
    copy_bytes(request, request_.items());
  }
  void echo(std::span<const std::byte> request, std::span<std::byte> reply) {
    copy_bytes(request_.items(), request);
    InPlace::echo(request_.items(), reply_.items());
    copy_bytes(reply, reply_.items());
  }
  void read(std::span<const std::byte> reply, std::uint64_t number) {
    copy_bytes(reply_.items(), reply);
    InPlace::read(reply_.items(), number);
  }

 private:
  /// At the same offset in a cache line as a slot's body, which is when copies are fastest.
  struct Buffer {
    explicit Buffer(std::size_t size)
        : memory(sizeof(Turn) + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS) {}
    [[nodiscard]] std::span<std::byte> items() const {
      return memory.bytes().subspan(sizeof(Turn));
    }
    os::Mapping memory;
  };
  Buffer request_;
  Buffer reply_;
};

template <class Signal, class Access>
Round ping_pong(const Trial& trial, const Slot& request, const Slot& reply) {
  Access access(request.body().size());
  Signal signal;
  const Helper server(trial.seats.server, [&](const Helper::Ready& ready) {
    ready();
    for (std::uint64_t number = 1;; ++number) {
      signal.await(request, 2 * number);
      access.echo(request.body(), reply.body());
      signal.publish(reply, 2 * number + 1);
    }
  });
  pin(trial.seats.client);
  if constexpr (std::is_same_v<Signal, SleepingApart>) {
    Round round = time_each(trial, {server.pid()}, [&](std::uint64_t number) {
      access.write(request.body(), number);
      const bool woke = signal.publish(request, 2 * number);
      signal.await(reply, 2 * number + 1);
      access.read(reply.body(), number);
      return signal.judge(woke);
    });
    round.counters["unslept"] = signal.unslept_share();
    return round;
  }
  std::uint64_t number = 0;
  const auto call = [&] {
    ++number;
    access.write(request.body(), number);
    signal.publish(request, 2 * number);
    signal.await(reply, 2 * number + 1);
    access.read(reply.body(), number);
  };
  if constexpr (std::is_same_v<Signal, Paced>) signal.tune(call);
  return time_each(trial, {server.pid()}, [&](std::uint64_t /*number*/) { call(); });
}

}  // namespace

Round spin(const Trial& trial) {
  const Slot request(trial.size);
  // Fastest of all is one line that travels there and back.
  if (trial.size <= OneLine::size) return ping_pong<Paced, OneLine>(trial, request, request);
  return ping_pong<Spinning, InPlace>(trial, request, Slot(trial.size));
}

Round futex(const Trial& trial) {
  const Slot request(trial.size);
  const Slot reply(trial.size);
  const Seats& seats = trial.seats;
  const bool one_cpu = seats.client ? seats.client == seats.server : allowed_cpus().size() == 1;
  if (one_cpu) return ping_pong<Sleeping, InPlace>(trial, request, reply);
  return ping_pong<SleepingApart, InPlace>(trial, request, reply);
}

Round copy(const Trial& trial) {
  return ping_pong<Spinning, Copying>(trial, Slot(trial.size), Slot(trial.size));
}

}  // namespace trihop::bench::floors
