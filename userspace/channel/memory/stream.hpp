#pragma once

#include "channel/memory/ring.hpp"
#include "channel/memory/spinner.hpp"

namespace trihop::channel {

/// One end of a ring of one-way messages, for one thread at a time. No thread ever sleeps on it.
///
/// A reader that is busy with one target's messages, and will look for more when it is done, says
/// so. The writer then rings only for other targets.
class Stream {
 public:
  struct Layout {
    std::array<Presence, 2> ends;  ///< The writer, then the reader.
    Ring::Shared ring;
  };
  /// The reader's states that are not a target.
  static constexpr std::uint64_t away = ~std::uint64_t{0}, rung = away - 1;

  /// The end that has accepted `region` reads. The writer calls `bell` to wake it, and the reader
  /// only keeps that, for what it owns.
  Stream(std::shared_ptr<Region> region, Waiting waiting, std::move_only_function<void()> bell)
      : bell_(std::move(bell)),
        region_(std::move(region)),
        spinner_(waiting, layout_.ends[region_->accepted()], layout_.ends[!region_->accepted()]) {
    region_->all_read = [&shared = layout_.ring] { return shared.read == shared.written; };
    if (!region_->accepted()) readers_state().store(away, std::memory_order_relaxed);
  }

  enum class Room : std::uint8_t { found, coming, none };

  /// Sends if there is room. With `coming` this message should take another way, but the next may
  /// find some.
  Room write(const Outgoing& message) {
    const auto has_room = [&] { return ring.has_room(message.header.size); };
    if (!has_room()) [[unlikely]] {
      if (ring.widen()) return Room::coming;
      if (!spinner_.should_spin() || !spinner_.spin(8, has_room, never)) return Room::none;
    }
    // The caller holds a lock, so it cannot wait.
    if (!attempt([&] { ring.write(message, os::at_once); })) return Room::coming;
    store_load_fence();
    const std::uint64_t state = readers_state().load(std::memory_order_relaxed);
    if (state != message.header.target && state != rung) {
      readers_state().store(rung, std::memory_order_relaxed);
      spinner_.shares_cpu();
      bell_();
    }
    return Room::found;
  }

  // The rest is for the reader.

  /// Says for which target the writer need not ring, or `away`. Call `look` afterwards.
  void attend(std::uint64_t target) {
    if (readers_state().load(std::memory_order_relaxed) == target) return;
    readers_state().store(target, std::memory_order_relaxed);
    store_load_fence();
  }

  /// Spins for a message, if that pays. Each look takes a cache line from the writer and stalls it;
  /// so it looks seldom, and more seldom yet if messages have been coming in `batches` anyway.
  bool linger(bool batches) {
    const auto ready = [&] { return ring.look(); };
    return spinner_.should_spin() && spinner_.spin(batches ? 64 : 8, ready, never);
  }

 private:
  static bool never(os::Instant /*now*/) { return false; }
  [[nodiscard]] std::atomic<std::uint64_t>& readers_state() const { return layout_.ends[1].state; }

  std::move_only_function<void()> bell_;
  std::shared_ptr<Region> region_;
  Layout& layout_ = region_->as<Layout>();
  Spinner spinner_;

 public:
  Ring ring{*region_, layout_.ring};
};

}  // namespace trihop::channel
