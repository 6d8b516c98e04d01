#pragma once

#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <memory>

#include "channel/message.hpp"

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
    if (message.size > kept_bytes) reserve(sizeof message + message.size + sizeof(std::uint32_t));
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

  void make_room(std::size_t wanted);
  void reserve(std::size_t wanted);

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
  /// How many bytes the first message lacks, if `extra` more follow its body.
  std::size_t missing(std::size_t extra = 0) {
    const std::size_t length = sizeof(Header) + (header() != nullptr ? header_.size + extra : 0);
    return length - std::min(length, size());
  }
  void pop_message(std::size_t extra = 0) {
    pop(sizeof(Header) + header_.size + extra);
    sized_ = false;
  }

 private:
  Header header_{};
  bool sized_ = false;
};

/// A message's parts, for sendmsg, with a last one to spare.
using Parts = std::array<iovec, 4>;

inline Parts parts_of(const Outgoing& message) {
  return {{{const_cast<Header*>(&message.header), sizeof(Header)},
           {const_cast<std::byte*>(message.data.data()), message.data.size()},
           {const_cast<std::byte*>(message.table.data()), message.table.size()}}};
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
