#include "link/calls/served_lane.hpp"

namespace trihop::link {
namespace {

using namespace std::chrono_literals;

/// While no worker is idle, a busy lane keeps its own for a quantum, since changing lanes costs far
/// more than a call; but no longer than the grace without a message.
constexpr auto quantum = 200us;
constexpr auto grace = 50us;

}  // namespace

void ServedLane::start(Thread& self) {
  end_->on_return = [this](Thread& thread) { pass_on(thread); };
  try {
    end_->keep(shared_from_this());
    if (!hand_on(self)) retire();
    self.waiter().flush();
  } catch (...) {
    retire();
    throw;
  }
}

void ServedLane::run(Thread& self, bool worker) noexcept {
  channel::Lane& lane = end_->lane();
  try {
    os::Instant quantum_end = os::never;
    for (bool first = true; first || (worker && linger(self, quantum_end)); first = false) {
      const Header* header = lane.peek();
      // Nobody waits for the reply to a dead peer's call.
      if (header == nullptr || route_.connection.dead()) break;
      if (header->kind != kind::call) fail_violation("a message that is no call");
      if (!first && (header->flags & flag::nested) != 0) return pass_on(self);
      transactions_.answer(self, route_, *header, recent_);
      if (lane.swollen()) swollen_();
    }
    if (lane.backlogged()) pool_.keep_watch();
    if (route_.connection.dead() || !end_->park(self)) pass_on(self, worker);
  } catch (const std::exception&) {
    route_.connection.expel();
    retire();
  }
  if (!worker) self.waiter().flush();
}

/// Waits for the next call, for as long as the pool can spare this thread. False if none came.
[[gnu::always_inline]] inline bool ServedLane::linger(Thread& self, os::Instant& quantum_end) {
  if (!end_->lane().lingers()) return false;
  for (;;) {
    os::Instant deadline = os::never;
    self.move_to(quantum_end == os::never ? Thread::on_lane : Thread::on_lane_briefly);
    if (!pool_.attended()) {
      const os::Instant now = os::Clock::now();
      quantum_end = std::min(quantum_end, now + quantum);
      deadline = now < quantum_end ? now + grace : os::at_once;
    } else if (quantum_end != os::never) {
      quantum_end = os::never;
      continue;
    }
    const bool over = deadline == os::at_once || pool_.stopping() || route_.connection.dead();
    const Wake wake = over ? Wake::timeout : end_->lane().linger(self.waiter(), deadline);
    self.resume();
    if (wake != Wake::kicked) return wake == Wake::message;
  }
}

/// Makes it a job if it has a call, and else parks it. Only a lane with a call is queued: a nested
/// one that came later could not get past a pool whose workers all wait for it.
/// False if it has closed. A worker that is `finishing` a job will find the next by itself.
[[gnu::always_inline]] inline bool ServedLane::hand_on(Thread& self, bool finishing) {
  channel::Lane& lane = end_->lane();
  while (!route_.connection.dead()) {
    if (const Header* header = lane.peek()) {
      if (finishing && (header->flags & flag::nested) == 0) {
        pool_.push_last(shared_from_this(), true);
      } else {
        pool_.dispatch(self, *header, shared_from_this());
      }
      return true;
    }
    if (lane.closed()) break;
    if (end_->park(self)) return true;
  }
  return false;
}

void ServedLane::pass_on(Thread& self, bool finishing) noexcept {
  try {
    if (hand_on(self, finishing)) return;
  } catch (const std::exception&) {
    route_.connection.expel();
  }
  retire();
}

void ServedLane::retire() noexcept { end_->retire(); }

}  // namespace trihop::link
