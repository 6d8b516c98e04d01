#include "lifecycle/manager/pool.hpp"

#include <algorithm>

#include "lifecycle/manager/records.hpp"

namespace trihop::lifecycle {

Pool::Process Pool::launch(Assignment assignment) {
  observe_(Step::spawn_sent, assignment.name);
  // The oldest has had the most time to get ready. One that is not yet still beats a new fork.
  for (auto member = members_.begin(); member != members_.end(); ++member) {
    assignment.start_seq = member->start_seq;
    if (!ZygoteSocket::assign(member->socket, assignment)) continue;  // `lost` will follow.
    const Process taken = *member;
    spent_.push_back(std::move(member->socket));
    members_.erase(member);
    return taken;
  }
  assignment.start_seq = ++last_seq_;
  zygote_.spawn(assignment);
  return {assignment.start_seq};
}

void Pool::refill_soon() { refill_in(rule::refill_delay); }

void Pool::refill_in(os::Clock::duration delay) {
  if (members_.size() >= size_ || refill_at_ != os::never) return;
  refill_at_ = alarm_.now() + delay;
  alarm_.ring_by(refill_at_);
}

void Pool::run_timer() {
  if (refill_at_ > alarm_.now()) return alarm_.ring_by(refill_at_);
  refill_at_ = os::never;
  spent_.clear();
  spent_.reserve(size_);
  try {
    while (members_.size() < size_) {
      observe_(Step::refill_sent, {});
      const std::int64_t start_seq = ++last_seq_;
      members_.push_back({{start_seq}, zygote_.spawn_pooled(start_seq)});
    }
  } catch (const Error&) {
    refill_in(rule::first_restart_delay);
    throw;
  }
}

void Pool::born(std::int64_t start_seq, pid_t pid) {
  const auto member = std::ranges::find(members_, start_seq, &Member::start_seq);
  if (member != members_.end()) member->pid = pid;
}

bool Pool::lost(std::int64_t start_seq) {
  const auto is_it = [&](const Member& each) { return each.start_seq == start_seq; };
  if (std::erase_if(members_, is_it) == 0) return false;
  refill_in(rule::first_restart_delay);  // Whatever ended it may end the next one too.
  return true;
}

void Pool::lost_all() {
  members_.clear();
  refill_in(rule::first_restart_delay);
}

std::vector<std::int32_t> Pool::pids() const {
  std::vector<std::int32_t> all(members_.size());
  std::ranges::transform(members_, all.begin(), &Member::pid);
  return all;
}

}  // namespace trihop::lifecycle
