#pragma once

#include <array>
#include <memory>

#include "channel/memory/ring.hpp"
#include "channel/memory/spinner.hpp"

namespace trihop::channel {

/// How the writer of a stream has `Channel::wait` report it in the reader's process.
class Doorbell {
 public:
  virtual ~Doorbell() = default;
  /// It stays rung until it has been reported.
  virtual void ring() = 0;
};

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

  /// The writer's end. It appends a descriptor to `for_peer`.
  Stream(std::unique_ptr<Doorbell> bell, Waiting waiting, std::vector<Fd>& for_peer)
      : bell_(std::move(bell)),
        region_(sizeof(Layout), for_peer),
        spinner_(waiting, layout_.ends[0], layout_.ends[1]) {
    readers_state().store(away, std::memory_order_relaxed);
  }
  /// The reader's end.
  Stream(std::unique_ptr<Doorbell> bell, Waiting waiting, const Fd& memory)
      : bell_(std::move(bell)),
        region_(sizeof(Layout), memory),
        spinner_(waiting, layout_.ends[1], layout_.ends[0]) {}

  enum class Room : std::uint8_t { found, coming, none };

  /// Sends if there is room. With `coming` this message should take another way, but the next may
  /// find some.
  Room write(const Outgoing& message) {
    const auto has_room = [&] { return ring_.has_room(message.header.size); };
    if (!has_room()) [[unlikely]] {
      if (ring_.widen()) return Room::coming;
      if (!spinner_.should_spin() || !spinner_.spin(8, has_room, never)) return Room::none;
    }
    try {
      ring_.write(message, os::at_once);  // The caller holds a lock, so it cannot wait.
    } catch (const Error&) {
      return Room::coming;
    }
    store_load_fence();
    const std::uint64_t state = readers_state().load(std::memory_order_relaxed);
    if (state != message.header.target && state != rung) {
      readers_state().store(rung, std::memory_order_relaxed);
      spinner_.shares_cpu();
      bell_->ring();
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

  Ring& ring() { return ring_; }

  /// Spins for a message, if that pays. Each look takes a cache line from the writer and stalls it;
  /// so it looks seldom, and more seldom yet if messages have been coming in `batches` anyway.
  bool linger(bool batches) {
    const auto ready = [&] { return ring_.look(); };
    return spinner_.should_spin() && spinner_.spin(batches ? 64 : 8, ready, never);
  }

  [[nodiscard]] bool swollen() const { return region_.swollen(); }
  /// As `Lane::trim`.
  bool trim() {
    return region_.trim([&] { return !ring_.look(); });
  }

 private:
  static bool never(os::Instant /*now*/) { return false; }
  [[nodiscard]] std::atomic<std::uint64_t>& readers_state() const { return layout_.ends[1].state; }

  std::unique_ptr<Doorbell> bell_;
  Region region_;
  Layout& layout_ = region_.as<Layout>();
  Ring ring_{region_, layout_.ring};
  Spinner spinner_;
};

}  // namespace trihop::channel
