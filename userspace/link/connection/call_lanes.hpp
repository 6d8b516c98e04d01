#pragma once

#include "link/connection/lane_end.hpp"
#include "link/connection/outbox.hpp"

namespace trihop::link {

/// The lanes on which we call one peer: one for each call in progress, once the pair has made
/// enough to pay for it. A lane is offered through the socket, and used when the peer has taken it.
class CallLanes {
 public:
  CallLanes(Reactor& reactor, Outbox& outbox) : reactor_(reactor), outbox_(outbox) {}

  class Slot {
   public:
    [[nodiscard]] LaneEnd& end() const { return *end_; }

   private:
    friend class CallLanes;
    enum class State : std::uint8_t { empty, offered, free, busy };
    std::atomic<State> state_{State::empty};
    std::shared_ptr<LaneEnd> end_;
    std::shared_ptr<void> lease_;
    std::atomic<Slot*> next_{nullptr};
  };

  /// A free lane for this thread, or null.
  Slot* take() {
    for (Slot* slot = &first_; slot != nullptr;
         slot = slot->next_.load(std::memory_order_acquire)) {
      if (claim(*slot)) return slot;
    }
    return nullptr;
  }
  void give_back(Slot& slot) noexcept {
    // Against `close`: one of the two sees the other, and retires the lane.
    slot.state_.store(Slot::State::free);
    if (closed_.load() && claim(slot)) [[unlikely]] {
      retire(slot);
    }
  }

  /// Counts a call that found no lane. True if they are now enough for another.
  bool due(std::size_t size);
  /// Offers a lane, unless one is on offer. It keeps `lease`. `socket` must stay open meanwhile.
  void offer(int socket, std::shared_ptr<void> lease) noexcept;
  void on_verdict(std::uint64_t number, bool taken);
  [[nodiscard]] bool on_offer() const { return on_offer_.load(); }
  /// False for a while after either process could not make one.
  [[nodiscard]] bool affordable() const { return credit_.load() >= 0; }
  [[nodiscard]] bool empty() const { return first_.state_.load() == Slot::State::empty; }
  /// How many are in a call.
  [[nodiscard]] std::size_t busy() const;

  void close() noexcept;

 private:
  static bool claim(Slot& slot) {
    auto expected = Slot::State::free;
    return slot.state_.compare_exchange_strong(expected, Slot::State::busy);
  }
  void retire(Slot& slot) noexcept;
  Slot* find(std::size_t number);

  Reactor& reactor_;
  Outbox& outbox_;
  Slot first_;
  std::atomic<bool> closed_{false};
  std::atomic<bool> on_offer_{false};
  std::atomic<int> credit_{0};  // Calls by the socket since the last offer.
  std::mutex mutex_;            // The outbox's and the reactor's are taken under it.
  std::vector<std::unique_ptr<Slot>> more_;
};

}  // namespace trihop::link
