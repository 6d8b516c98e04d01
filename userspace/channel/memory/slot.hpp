#pragma once

#include "channel/memory/region.hpp"

namespace trihop::channel {

/// The place in which both ends of a lane take turns to write. The reply goes into the cache lines
/// that brought the request, which is faster than a ring for each direction. Each end counts the
/// turns in private, so any contents of the shared side are safe.
class Slot {
 public:
  struct Shared {
    alignas(line_pair) std::atomic<std::uint64_t> turn;
    std::byte message[max_message];
  };

  /// `shared` lies in `region`.
  Slot(Region& region, Shared& shared) : region_(region), shared_(shared) {}

  void write(const Outgoing& message, os::Instant deadline) {
    region_.claim(end_of(message.header), deadline);
    write_message(shared_.message, message);
    shared_.turn.store(++turn_, std::memory_order_release);  // Acquired in `readable`.
  }

  [[nodiscard]] bool readable() const {
    // Fetching the second line only after seeing the first would cost another trip between CPUs.
    __builtin_prefetch(shared_.message + 64);
    return shared_.turn.load(std::memory_order_acquire) != turn_;
  }

  /// A private, checked copy of the unread message's header, or null.
  [[gnu::always_inline]] const Header* peek() {
    if (peeked_) return &header_;
    const std::uint64_t turn = shared_.turn.load(std::memory_order_acquire);
    if (turn == turn_) return nullptr;
    if (turn != turn_ + 1) fail_violation("out of turn");
    read_header(header_, shared_.message);
    peeked_ = true;
    return &header_;
  }

  /// Only after `peek` gave a header.
  void take(const Incoming& into) {
    const std::byte* end = end_of(header_);
    region_.reach(end);
    read_body(into, shared_.message);
    region_.release(end);
    peeked_ = false;
    ++turn_;
  }

 private:
  [[nodiscard]] const std::byte* end_of(const Header& header) const {
    return shared_.message + sizeof(Header) + header.size;
  }

  Region& region_;
  Shared& shared_;
  std::uint64_t turn_ = 0;
  Header header_{};
  bool peeked_ = false;
};

}  // namespace trihop::channel
