#include "link/threads/threads.hpp"

#include <algorithm>

namespace trihop::link {

Thread::Thread(std::shared_ptr<Roster> roster, std::unique_ptr<channel::Waiter> waiter,
               std::uint64_t seed)
    : waiter_(std::move(waiter)),
      seed_(seed),
      serial_(static_cast<std::uint32_t>(new_chain() >> 32)),
      roster_(std::move(roster)) {
  const std::scoped_lock lock(roster_->mutex);
  roster_->threads.push_back(this);
}

Thread::~Thread() {
  if (roster_->fork_guard.forked()) {
    // The parent still uses the waiter, and one of its threads may have held the lock.
    [[maybe_unused]] auto* leaked = waiter_.release();
    return;
  }
  const std::scoped_lock lock(roster_->mutex);
  std::erase(roster_->threads, this);
  waiter_.reset();  // Under the lock, which keeps the channel from going first.
}

void Thread::kick() noexcept {
  std::uint32_t place = place_.load();
  // A failed exchange means that it has woken since, and will check again before it waits.
  if (place == asleep && place_.compare_exchange_strong(place, running)) {
    os::futex_wake(place_, os::Scope::process);
  } else if (place == watching) {
    roster_->watchers_kick->set();
  } else if (place == on_lane || place == on_lane_briefly) {
    waiter_->kick();
  }
}

std::shared_ptr<Job> Thread::take_mail() {
  const std::scoped_lock lock(roster_->mutex);
  std::shared_ptr<Job> job = mail_.pop();
  has_mail_.store(!mail_.empty());
  return job;
}

void Thread::add_pair() { pairs_.push_back(std::make_unique<std::pair<Parcel, Parcel>>()); }

Threads::Threads(channel::Channel& channel, os::Secrets& secrets)
    : channel_(channel), secrets_(secrets) {
  roster_->watchers_kick = &watchers_kick_;
}

Threads::~Threads() {
  // The states go when their threads end, which may be much later.
  const std::scoped_lock lock(roster_->mutex);
  for (Thread* thread : roster_->threads) {
    thread->waiter_.reset();
    thread->pairs_.clear();
  }
}

std::shared_ptr<Thread> Threads::make() {
  return std::make_shared<Thread>(roster_, channel_.make_waiter(), secrets_.next());
}

void Threads::adopt(const std::shared_ptr<Thread>& self) {
  if (!PerThread<Thread>::ended()) states_.adopt(self);
  const std::scoped_lock lock(roster_->mutex);
  self->id_ = std::this_thread::get_id();
}

bool Threads::deliver(Chain chain, const std::shared_ptr<Job>& call) {
  if (chain == 0) return false;
  const std::scoped_lock lock(roster_->mutex);
  for (Thread* thread : roster_->threads) {
    if (thread->chain_.load() != chain) continue;
    thread->has_mail_.store(true);
    if (thread->chain_.load() != chain) continue;  // See `Thread::leave`.
    thread->mail_.push(call);
    thread->kick();
    return true;
  }
  return false;
}

void Threads::kick_all() {
  const std::scoped_lock lock(roster_->mutex);
  for (Thread* thread : roster_->threads) thread->kick();
}

void Threads::kick_for_watching(bool lanes_too) {
  const std::scoped_lock lock(roster_->mutex);
  bool found = false;
  for (Thread* thread : roster_->threads) {
    const std::uint32_t place = thread->place_.load();
    const bool chosen = place == Thread::asleep && !std::exchange(found, true);
    if (chosen || (lanes_too && place == Thread::on_lane)) thread->kick();
  }
}

bool Threads::in_call(bool this_one) const {
  const std::scoped_lock lock(roster_->mutex);
  return std::ranges::any_of(roster_->threads, [&](const Thread* thread) {
    return (thread->id_ == std::this_thread::get_id()) == this_one &&
           (thread->chain_.load() != 0 || !thread->mail_.empty());
  });
}

bool Threads::others_in_calls() const { return in_call(false); }
bool Threads::this_in_call() const { return in_call(true); }

}  // namespace trihop::link
