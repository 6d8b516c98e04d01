#pragma once

#include "channel/memory/region.hpp"

namespace trihop::channel {

/// A ring for one writer and one reader. Each keeps its position in private and checks whatever it
/// loads, so any contents of the shared side are safe.
///
/// Messages start inside a window. One that runs past the window's end continues behind it, and the
/// next starts at the front; so each is contiguous, and even the largest fits. The writer begins by
/// using one page of the window, and doubles that whenever it runs out of room.
class Ring {
 public:
  static constexpr std::size_t window = std::size_t{64} << 10;

  /// How far the next record is, followed by a message.
  using Advance = std::uint64_t;
  struct Shared {
    alignas(line_pair) std::atomic<std::uint64_t> written;
    alignas(line_pair) std::atomic<std::uint64_t> read;
    alignas(line_pair) std::byte records[window + sizeof(Advance) + max_message];
  };

  /// `shared` lies in `region`.
  Ring(Region& region, Shared& shared) : region_(region), shared_(shared) {}

  // The writer's side. `theirs_` is the reader's position as last seen.

  bool has_room(std::size_t body) {
    const std::uint64_t end = mine_ + std::min(length_of(body), window - mine_ % window);
    if (end - theirs_ <= window) return true;
    const std::uint64_t read = shared_.read.load(std::memory_order_acquire);  // See `publish`.
    if (mine_ - read > window) fail_violation("a false position in a ring");
    theirs_ = read;
    return end - theirs_ <= window;
  }

  /// Uses more of the window from the next lap on. False if all of it is in use.
  bool widen() { return std::exchange(lap_, std::min(2 * lap_, window)) != window; }

  /// Only after `has_room`. If this throws, nothing was written.
  void write(const Outgoing& message, os::Instant deadline) {
    const std::size_t offset = mine_ % window;
    const std::size_t length = length_of(message.header.size);
    const Advance advance = offset + length >= lap_ ? window - offset : length;
    std::byte* record = shared_.records + offset;
    const std::byte* end = record + sizeof advance + sizeof(Header) + message.header.size;
    region_.claim(end, deadline);
    std::memcpy(record, &advance, sizeof advance);
    write_message(record + sizeof advance, message);
    mine_ += advance;
    shared_.written.store(mine_, std::memory_order_release);  // Acquired in `look`.
    region_.release(end);
    // The fence that follows each message waits until this CPU owns its lines, so ask for them
    // well ahead, unless the reader still needs them.
    if (mine_ + prefetch_distance + 128 - theirs_ <= window) {
      prefetch_to_write(shared_.records + (mine_ + prefetch_distance) % window);
      prefetch_to_write(shared_.records + (mine_ + prefetch_distance + 64) % window);
    }
  }

  // The reader's side. `theirs_` is the writer's position as last seen.

  /// Whether there is a message. `peek` shows only those that were there at the last look.
  bool look() {
    const std::uint64_t written = shared_.written.load(std::memory_order_acquire);
    if (written - mine_ > window) fail_violation("a false position in a ring");
    theirs_ = written;
    return mine_ != theirs_;
  }

  /// Copies the next message's header. False if there is none.
  bool peek(Header& header) {
    if (mine_ == theirs_) return false;
    region_.reach(front() + sizeof(Header));
    read_header(header, front());
    return true;
  }

  /// Copies out the body of the message that `peek` showed.
  void take(std::span<std::byte> body) {
    region_.reach(front() + sizeof(Header) + body.size());
    read_body({body, {}}, front());
    Advance advance = 0;
    std::memcpy(&advance, front() - sizeof advance, sizeof advance);
    asm volatile("" : "+r"(advance));  // The compiler must not load it again.
    if (advance < alignment || advance > theirs_ - mine_) fail_violation("a false record");
    mine_ += advance;
  }

  /// Tells the writer of the room that taking has made.
  void publish() { shared_.read.store(mine_, std::memory_order_release); }

 private:
  static constexpr std::size_t alignment = 16;
  static constexpr std::size_t prefetch_distance = 512;

  static std::size_t length_of(std::size_t body) {
    return (sizeof(Advance) + sizeof(Header) + body + alignment - 1) & ~(alignment - 1);
  }

  static void prefetch_to_write(const std::byte* line) {
#ifdef __x86_64__
    asm("prefetchw %0" : : "m"(*line));  // Without -mprfchw the builtin asks only to read.
#else
    __builtin_prefetch(line, 1);
#endif
  }

  [[nodiscard]] const std::byte* front() const {
    return shared_.records + mine_ % window + sizeof(Advance);
  }

  Region& region_;
  Shared& shared_;
  std::uint64_t mine_ = 0;
  std::uint64_t theirs_ = 0;
  std::size_t lap_ = 3072;  // With the words before it and one more message, a page.
};

}  // namespace trihop::channel
