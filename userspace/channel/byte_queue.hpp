#pragma once

#include <bit>

#include "channel/message.hpp"
#include "channel/reactor.hpp"
#include "os/unix_socket.hpp"

namespace trihop::channel {

/// A queue of bytes that stay contiguous. It grows as needed, and its memory is not initialised.
class ByteQueue {
 public:
  [[nodiscard]] std::span<std::byte> bytes() const { return {memory_.get() + begin_, size()}; }
  [[nodiscard]] std::size_t size() const { return end_ - begin_; }
  [[nodiscard]] bool empty() const { return begin_ == end_; }

  /// The free space behind the bytes, at least `wanted` long. This may move the bytes.
  std::span<std::byte> room(std::size_t wanted) {
    if (capacity_ - end_ < wanted) make_room(wanted);
    return {memory_.get() + end_, capacity_ - end_};
  }
  void pushed(std::size_t count) { end_ += count; }
  void pop(std::size_t count) {
    begin_ += count;
    if (empty()) begin_ = end_ = 0;
  }

  void push(std::span<const iovec> parts) {
    std::size_t total = 0;
    for (const iovec& part : parts) total += part.iov_len;
    room(total);
    for (const iovec& part : parts) {
      copy_bytes(memory_.get() + end_, static_cast<const std::byte*>(part.iov_base), part.iov_len);
      end_ += part.iov_len;
    }
  }

  /// Call it before sending part of a large message whose rest may have to be pushed, since that
  /// cannot be taken back. Throws `Status::busy` if there is no memory.
  void reserve_for(const Header& message) {
    const std::size_t length = sizeof message + message.size;
    if (message.size <= kept_bytes || attempt([&] { room(length); })) return;
    throw Error(Status::busy,
                "there is no memory for this message; free some, or see `ulimit -v`, CommitLimit "
                "in /proc/meminfo and vm.overcommit_memory");
  }

  [[nodiscard]] bool swollen() const { return capacity_ > kept_bytes; }
  /// Gives back the memory of a queue that has grown and is now empty.
  void trim() {
    if (swollen() && empty()) *this = {};
  }

 private:
  /// A pair that says little should not cost a page. This is no multiple of four, so a read that
  /// fills it ends within a message, and the queue then grows.
  static constexpr std::size_t first_capacity = 1022;

  [[gnu::noinline]] void make_room(std::size_t wanted) {
    const std::span<const std::byte> kept = bytes();
    const std::size_t needed = capacity_ == 0 && wanted <= first_capacity
                                   ? first_capacity
                                   : std::max(kept_bytes, std::bit_ceil(kept.size() + wanted));
    std::unique_ptr<std::byte[]> old;
    if (capacity_ < needed) {
      old = std::exchange(memory_, std::make_unique_for_overwrite<std::byte[]>(needed));
      capacity_ = needed;
    }
    if (!kept.empty()) std::memmove(memory_.get(), kept.data(), kept.size());
    begin_ = 0;
    end_ = kept.size();
  }

  std::unique_ptr<std::byte[]> memory_;
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

/// Collects the bytes that a socket gives into whole messages.
class MessageQueue : public ByteQueue {
 public:
  /// The first message's header, once that much has come.
  const Header* header() {
    if (!sized_ && size() >= sizeof(Header)) {
      read_header(header_, bytes().data());
      sized_ = true;
    }
    return sized_ ? &header_ : nullptr;
  }
  /// How many bytes the first message lacks.
  std::size_t missing() {
    const std::size_t length = sizeof(Header) + (header() != nullptr ? header_.size : 0);
    return length - std::min(length, size());
  }
  void pop_message() {
    pop(sizeof(Header) + header_.size);
    sized_ = false;
  }

 private:
  Header header_{};
  bool sized_ = false;
};

/// A message's parts, for sendmsg, with a last one to spare.
using Parts = std::array<iovec, 4>;

inline Parts parts_of(const Outgoing& message) {
  const std::span header = std::as_bytes(std::span(&message.header, 1));
  return {os::to_iovec(header), os::to_iovec(message.data), os::to_iovec(message.table)};
}

/// Drops the first `count` bytes from `parts`. False if none are left.
inline bool skip_bytes(Parts& parts, std::size_t count) {
  bool left = false;
  for (iovec& part : parts) {
    const std::size_t step = std::min(count, part.iov_len);
    part = {static_cast<std::byte*>(part.iov_base) + step, part.iov_len - step};
    count -= step;
    left |= part.iov_len != 0;
  }
  return left;
}

}  // namespace trihop::channel
