#pragma once

#include <array>
#include <atomic>
#include <exception>

#include "bench/harness/child.hpp"
#include "bench/replay/script.hpp"
#include "os/poll.hpp"
#include "trihop/error.hpp"

namespace trihop::bench::replay {

/// What a round does, in this order. A step ends when all who have a part in it have arrived.
enum class Step {
  enrol,     ///< Each process starts its runtime, and gives its objects to the registry.
  meet,      ///< It gets to know the registry and, unless that is to be measured, its servers.
  rehearse,  ///< Its threads make all their calls, untimed. Not with first contacts.
  rest,      ///< It notes what it has spent so far.
  play,      ///< Its threads make their calls on time.
  report,    ///< It says what that has cost.
};

/// What a process has spent.
struct Cost {
  Usage usage;
  double page_faults = 0;

  static Cost so_far();
  Cost operator-(const Cost& earlier) const {
    return {usage - earlier.usage, page_faults - earlier.page_faults};
  }
};

/// When a call was made, and when it returned or, if it is one-way, reached its handler.
struct Stamp {
  os::Instant sent;
  os::Instant done;
};

/// What all processes of a round share. They inherit it from the one that directs the round.
class Stage {
 public:
  /// Passes are numbered from 1, and the rehearsal is pass 0.
  Stage(const Script& script, std::size_t passes);

  /// For the director. `origin` is the time of the first call, in the steps that make calls.
  void begin(Step step, std::size_t arrivals, os::Instant origin) const;
  /// For the director: returns when the step is over, and throws if a process ends before that.
  void await_end(std::span<os::Process> processes) const;

  /// Waits until `step` begins, and returns its origin.
  os::Instant await(Step step) const;
  /// Makes the step wait for more arrivals. Only for one who has yet to arrive.
  void expect(std::size_t arrivals) const;
  void arrive() const;
  /// Ends this process, and has the director throw `error`.
  [[noreturn]] void fail(const std::exception& error) const;

  /// Brings `stamps` into this process's page tables.
  void prefault() const;

  const Shared<Stamp> stamps;  ///< For each call of each pass.
  const Shared<Cost> costs;    ///< For each process.

 private:
  struct Board {
    std::atomic<std::size_t> pending;
    std::atomic<os::Instant> origin;
    std::atomic_flag failing;
    std::atomic<Status> status;  // Not `ok` once `message` is complete.
    std::array<char, 1024> message;
  };

  const Script* script_;
  Shared<Board> board_;
  std::array<os::Event, static_cast<std::size_t>(Step::report) + 1> begun_;
  os::Event ended_;
};

}  // namespace trihop::bench::replay
