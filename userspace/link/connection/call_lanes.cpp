#include "link/connection/call_lanes.hpp"

namespace trihop::link {
namespace {

/// A lane costs about what it saves on this many calls, and two real pairs in three stop sooner.
constexpr int calls_before_lane = 10;
/// How many more there must be when either process could not afford one.
constexpr int calls_after_failure = 256;

}  // namespace

bool CallLanes::due(std::size_t size) {
  return (credit_ += size > channel::kept_bytes ? calls_before_lane / 2 : 1) >= calls_before_lane;
}

CallLanes::Slot* CallLanes::find(std::size_t number) {
  if (number == 0) return &first_;
  return number <= more_.size() ? more_[number - 1].get() : nullptr;
}

void CallLanes::offer(int socket, std::shared_ptr<void> lease) noexcept {
  const std::scoped_lock lock(mutex_);
  std::size_t number = 0;
  while (find(number) != nullptr && find(number)->state_ != Slot::State::empty) ++number;
  if (closed_ || on_offer_ || number == max_calls) return;
  std::shared_ptr<LaneEnd> end;
  try {
    if (find(number) == nullptr) {
      Slot* added = more_.emplace_back(std::make_unique<Slot>()).get();
      find(number - 1)->next_.store(added, std::memory_order_release);
    }
    std::vector<Fd> for_peer;
    end = LaneEnd::make(reactor_, [&](Token token) {
      return reactor_.channel().open_lane(token, socket, for_peer);
    });
    outbox_.send({.kind = kind::open_lane, .target = number}, numbers_of(for_peer));
  } catch (const std::exception&) {
    if (end) end->retire();
    credit_ = -calls_after_failure;
    return;
  }
  Slot& slot = *find(number);
  slot.end_ = std::move(end);
  slot.lease_ = std::move(lease);
  slot.state_ = Slot::State::offered;
  on_offer_ = true;
  credit_ = 0;
}

void CallLanes::on_verdict(std::uint64_t number, bool taken) {
  std::unique_lock lock(mutex_);
  Slot* slot = find(number);
  if (slot == nullptr || slot->state_ != Slot::State::offered) throw Violation("a false verdict");
  slot->state_ = taken ? Slot::State::free : Slot::State::busy;
  lock.unlock();
  if (!taken) {
    credit_ = -calls_after_failure;
    retire(*slot);
  }
  on_offer_ = false;
}

std::size_t CallLanes::busy() const {
  std::size_t count = 0;
  for (const Slot* slot = &first_; slot != nullptr; slot = slot->next_.load()) {
    count += slot->state_ == Slot::State::busy ? 1 : 0;
  }
  return count;
}

void CallLanes::retire(Slot& slot) noexcept {
  std::shared_ptr<void> lease;  // These are destroyed after the lock.
  std::shared_ptr<LaneEnd> end;
  const std::scoped_lock lock(mutex_);
  lease.swap(slot.lease_);
  end.swap(slot.end_);
  end->retire();
  slot.state_ = Slot::State::empty;
}

void CallLanes::close() noexcept {
  {
    const std::scoped_lock lock(mutex_);
    closed_ = true;
    for (Slot* slot = &first_; slot != nullptr; slot = slot->next_) {
      if (slot->end_) slot->end_->lane().sever();
      if (slot->state_ == Slot::State::offered) slot->state_ = Slot::State::free;
    }
  }
  while (Slot* slot = take()) retire(*slot);
}

}  // namespace trihop::link
