#pragma once

#include "link/calls/route.hpp"

namespace trihop::link {

/// A lane on which a peer calls us. It is parked, or a job with a call, or held by a thread. Once
/// it has closed it is none of these, and so is destroyed.
class ServedLane final : public Job,
                         public Continuation,
                         public std::enable_shared_from_this<ServedLane> {
 public:
  ServedLane(Marshal& marshal, Connection& connection, std::shared_ptr<Lane> lane)
      : lease_(connection.lease()),
        lane_(std::move(lane)),
        route_{marshal, connection, lane_.get()} {}

  /// Makes it a job if it has a call, and else parks it. Only a lane with a call is queued: a
  /// nested one that came later could not get past a pool whose workers all wait for it.
  /// A worker that is `finishing` a job will find the next by itself.
  [[gnu::always_inline]] void pass_on(bool finishing = false) {
    while (!route_.connection.dead()) {  // Nobody waits for the reply to a dead peer's call.
      if (const Header* call = lane_->peek()) {
        const bool last = finishing && (call->flags & flag::nested) == 0;
        return last ? pool_.push_last(shared_from_this(), true)
                    : pool_.dispatch(*call, shared_from_this());
      }
      if (lane_->closed() || lane_->park(*pool_.threads.current().waiter, shared_from_this()))
        return;
    }
  }

 private:
  /// While others wait for a worker, a busy lane keeps its own for a quantum, since changing
  /// lanes costs far more than a call; but no longer than the grace without a message.
  static constexpr auto quantum = 500us, grace = 50us;

  void resume() noexcept override {
    route_.connection.guard([&] { pass_on(); });
  }

  void run(Thread& self, bool worker) noexcept override {
    route_.connection.guard([&] {
      const bool crowded = in_crowd();
      os::Instant quantum_end = os::never;
      for (bool first = true; first || (worker && linger(self, crowded, quantum_end));
           first = false) {
        const Header* call = lane_->peek();
        if (call == nullptr || route_.connection.dead()) break;
        if (call->kind != kind::call) fail_violation("a message that is no call");
        if (!first && (call->flags & flag::nested) != 0) return pass_on();
        route_.answer(self, *call);
      }
      if (lane_->backlogged()) pool_.keep_watch();
      if (!lane_->park(*self.waiter, shared_from_this())) pass_on(worker);
    });
    if (!worker) self.waiter->flush();
  }

  /// Whether other jobs have had to wait lately. A worker that counts as idle may then be waiting
  /// for the CPU that this lane keeps.
  bool in_crowd() {
    const unsigned queued = pool_.ever_queued();
    const bool others_queued = queued - std::exchange(queued_, queued) > 1;  // One may be this job.
    return (wary_turns_ = others_queued ? 32 : std::max(wary_turns_ - 1, 0)) != 0;
  }

  /// Waits for the next call, for as long as the pool can spare this thread. False if none came.
  [[gnu::always_inline]] bool linger(Thread& self, bool crowded, os::Instant& quantum_end) {
    for (;;) {
      os::Instant deadline = os::never;
      self.move_to(quantum_end == os::never ? Thread::on_lane : Thread::on_lane_briefly);
      if (crowded || !pool_.attended()) {
        const os::Instant now = os::Clock::now();
        quantum_end = std::min(quantum_end, now + quantum);
        deadline = now < quantum_end ? now + grace : os::at_once;
      } else if (std::exchange(quantum_end, os::never) != os::never) {
        continue;
      }
      const bool over = deadline == os::at_once || pool_.stopping() || route_.connection.dead();
      const Wake wake = over ? Wake::timeout : lane_->linger(*self.waiter, deadline);
      self.resume();
      if (wake != Wake::kicked) return wake == Wake::message;
    }
  }

  const std::shared_ptr<void> lease_;
  const std::shared_ptr<Lane> lane_;
  const Route route_;
  Pool& pool_ = route_.connection.pool;
  int wary_turns_ = 0;
  unsigned queued_ = pool_.ever_queued();  // When its last turn began.
};

}  // namespace trihop::link
