#pragma once

#include "link/connection/outbox.hpp"

namespace trihop::link {

/// The lanes on which we call one peer: one for each call in progress, once the pair has made
/// enough to pay for it. A lane is offered through the socket, and used when the peer has taken it.
class CallLanes {
  struct GiveBack {
    [[gnu::always_inline]] void operator()(Lane* lane) const noexcept { owner->give_back(lane); }
    CallLanes* owner;
  };

 public:
  CallLanes(Channel& channel, Outbox& outbox) : channel_(channel), outbox_(outbox) {}

  using Taken = std::unique_ptr<Lane, GiveBack>;
  /// A free lane, or null.
  [[gnu::always_inline]] Taken take() {
    Lane* lane = last_used_.exchange(nullptr);
    return {lane != nullptr ? lane : take_other(), {this}};
  }

  [[nodiscard]] bool on_offer() const { return on_offer_.load() != nullptr; }
  /// False for a while after either process could not make one.
  [[nodiscard]] bool affordable() const { return credit_.load() >= 0; }
  /// Counts a call that found no lane. True if they are now enough for another.
  bool due(std::size_t size) {
    return (credit_ += size > kept_bytes ? calls_per_lane / 2 : 1) >= calls_per_lane;
  }
  /// How many are in a call.
  std::size_t busy() {
    const std::scoped_lock lock(mutex_);
    return all_.size() - free_.size() - (last_used_.load() != nullptr) - on_offer();
  }

  /// Offers a lane, unless one is on offer or there are `most`. The lanes keep `lease`.
  void offer(std::size_t most, const std::shared_ptr<void>& lease) noexcept {
    const std::scoped_lock lock(mutex_);  // `close` has it before the socket is closed.
    if (closed_ || !lease || on_offer() || all_.size() >= most) return;
    const bool offered = attempt([&] {
      all_.reserve(all_.size() + 1);  // So that nothing can fail later.
      free_.reserve(all_.size() + 1);
      std::vector<Fd> for_peer;
      auto lane = channel_.open_lane(outbox_.fd(), for_peer);
      outbox_.tell({.kind = kind::open_lane}, numbers_of(for_peer));
      on_offer_ = all_.emplace_back(std::move(lane)).get();
      lease_ = lease;
    });
    credit_ = offered ? 0 : -calls_after_failure;
  }

  void on_verdict(bool taken) {
    const std::scoped_lock lock(mutex_);
    if (!on_offer()) fail_violation("a false verdict");
    if (taken) {
      free_.push_back(on_offer_);
    } else {
      all_.pop_back();
      credit_ = -calls_after_failure;
    }
    on_offer_ = nullptr;
  }

  /// Severs all, and destroys those that are free. The others go when they are given back.
  [[gnu::noinline]] void close() noexcept {
    std::shared_ptr<void> lease;  // Destroyed after the lock.
    const std::scoped_lock lock(mutex_);
    if (!closed_.exchange(true)) std::ranges::for_each(all_, &Lane::sever);
    const std::array also_free{last_used_.exchange(nullptr), on_offer_.exchange(nullptr)};
    std::erase_if(all_, [&](const auto& each) {
      return std::erase(free_, each.get()) + std::ranges::count(also_free, each.get()) != 0;
    });
    if (all_.empty()) lease.swap(lease_);
  }

 private:
  /// A lane costs about what it saves on this many calls, and two real pairs in three stop sooner.
  static constexpr int calls_per_lane = 10;
  /// How many more there must be when either process could not afford one.
  static constexpr int calls_after_failure = 256;

  [[gnu::noinline]] void keep_other(Lane* lane) {
    const std::scoped_lock lock(mutex_);
    free_.push_back(lane);
  }
  [[gnu::noinline]] Lane* take_other() {
    const std::scoped_lock lock(mutex_);
    Lane* lane = free_.empty() ? nullptr : free_.back();
    if (lane != nullptr) free_.pop_back();
    return lane;
  }

  [[gnu::always_inline]] void give_back(Lane* lane) noexcept {
    if (Lane* other = last_used_.exchange(lane)) keep_other(other);
    if (closed_.load()) close();  // Against `close`: one of the two sees the other.
  }

  Channel& channel_;
  Outbox& outbox_;
  std::atomic<Lane*> last_used_{nullptr};  // Free, so that one call at a time needs no lock.
  std::atomic<Lane*> on_offer_{nullptr};
  std::atomic<bool> closed_{false};
  std::atomic<int> credit_{0};  // Calls by the socket since the last offer.
  os::Mutex mutex_;             // The outbox's and the reactor's are taken under it.
  std::vector<std::shared_ptr<Lane>> all_;
  std::vector<Lane*> free_;
  std::shared_ptr<void> lease_;
};

}  // namespace trihop::link
