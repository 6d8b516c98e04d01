#include "binder/pool.hpp"

#include <sched.h>

#include <thread>

#include "binder/process.hpp"

namespace trihop::binder {
namespace {

/// No thread steps aside before so many calls in a row have shown that one is enough.
constexpr unsigned convincing_run = 16;
/// Also the longest that a call can wait because of it.
constexpr std::chrono::milliseconds time_aside{1};

}  // namespace

void Pool::start() {
  if (!enabled() || size_.load(std::memory_order_relaxed) != 0) return;
  const std::scoped_lock lock(mutex_);
  if (threads_.empty()) add();
}

void Pool::start_with_spare() {
  const std::scoped_lock lock(mutex_);
  while (size_ < limit_ && size_ < 2) add();
}

void Pool::grow() noexcept {
  try {
    const std::scoped_lock lock(mutex_);
    if (working_ >= size_ && size_ < limit_) add();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the next call tries again.
  }
}

void Pool::add() {
  threads_.emplace_back("trihop-binder", &scheduling_, [this] {
    Member member(*this);
    if (Process::Visit visit(process_); visit) visit->serve_forever(member);
  });
  ++size_;
}

void Pool::Member::begin_work(pid_t caller) noexcept {
  constexpr auto relaxed = std::memory_order_relaxed;
  // Acquires the `last_` members from `end_work`.
  const unsigned others = pool_.working_.fetch_add(1, std::memory_order_acquire);
  if (const unsigned size = pool_.size_.load(relaxed); others + 1 >= size && size < pool_.limit_) {
    pool_.grow();
  }
  if (others != 0 || std::exchange(pool_.last_caller_, caller) != caller || caller == 0) {
    return pool_.run_.store(0, relaxed);
  }
  if (const unsigned run = pool_.run_.load(relaxed); run < convincing_run) {
    return pool_.run_.store(run + 1, relaxed);
  }
  // The driver prefers the thread that began to wait last, so a change means that it was late.
  if (std::exchange(pool_.last_member_, this) == this) return;
  const int cpu = ::sched_getcpu();
  in_the_way_ = std::exchange(pool_.last_cpu_, cpu) == cpu;
}

void Pool::Member::step_aside() noexcept {
  in_the_way_ = false;
  if (++pool_.aside_ < pool_.size_) std::this_thread::sleep_for(time_aside);
  --pool_.aside_;
}

void Pool::join() noexcept { threads_.clear(); }

}  // namespace trihop::binder
