#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "channel/message.hpp"
#include "os/mapping.hpp"
#include "os/time.hpp"

namespace trihop::channel {

/// Neighbouring 64-byte lines are prefetched together, so words of different writers lie this far
/// apart.
inline constexpr std::size_t line_pair = 128;

/// The memory that the two ends of a lane or a stream share: a sealed memfd, sized for the largest
/// message, which has pages only as far as messages have reached.
///
/// Pages are asked for before they are touched, since a kernel that refuses one at a fault can only
/// send SIGBUS. All but the first `kept_bytes`, the tail, can be given back. The accepting end does
/// that, because only it is sure to have a thread; so a writer of the tail first claims it.
class Region {
 public:
  /// Makes one, and appends its descriptor to `for_peer`.
  Region(std::size_t size, std::vector<Fd>& for_peer);
  /// Throws `Violation` unless `memory` is such a descriptor.
  Region(std::size_t size, const Fd& memory);

  template <class Layout>
  [[nodiscard]] Layout& as() const {
    return *reinterpret_cast<Layout*>(mapping_.data() + sizeof(Shared));
  }

  /// Call it before writing up to `end`. Throws `Status::busy` if there is no memory.
  void claim(const std::byte* end, os::Instant deadline) {
    if (end > safe_end_) [[unlikely]] {
      claim_slowly(end, deadline);
    }
  }
  /// Call it before reading up to `end`.
  void reach(const std::byte* end) {
    if (end > safe_end_) [[unlikely]] {
      back(end);
    }
  }
  /// Ends a claim up to `end`, which may be the other end's.
  void release(const std::byte* end) {
    // Acquired in `trim`.
    if (end > tail_) shared().use.store(Use::free, std::memory_order_release);
  }

  [[nodiscard]] bool swollen() const { return swollen_.load(std::memory_order_relaxed); }
  /// As `Lane::trim`. Once no writer can start, it asks `unused` whether all has been read.
  template <class Unused>
  bool trim(Unused unused) {
    const std::scoped_lock lock(trimming_);
    if (!swollen()) return false;
    Use expected = Use::free;
    if (needed_.exchange(false) || !shared().use.compare_exchange_strong(expected, Use::trimming)) {
      return true;
    }
    if (unused()) drop_tail();
    shared().use.store(Use::free, std::memory_order_release);  // Acquired by the next claim.
    return swollen();
  }

 private:
  enum class Use : std::uint32_t { free, claimed, trimming };
  struct alignas(line_pair) Shared {
    std::atomic<Use> use;
    std::atomic<std::uint32_t> trims;
  };

  Region(std::size_t size, const Fd& memory, bool accepted);
  [[nodiscard]] Shared& shared() const { return *reinterpret_cast<Shared*>(mapping_.data()); }
  void claim_slowly(const std::byte* end, os::Instant deadline);
  void back(const std::byte* end);
  void drop_tail();

  os::Mapping mapping_;
  std::byte* safe_end_;  // Up to here, there are pages for good.
  std::byte* tail_;
  std::byte* backed_end_;  // Up to here there are pages, unless `Shared::trims` has changed.
  std::uint32_t trims_ = 0;
  bool accepted_;
  std::atomic<bool> swollen_{false};
  std::atomic<bool> needed_{false};
  std::mutex trimming_;
};

}  // namespace trihop::channel
