#include "channel/byte_queue.hpp"

#include <bit>

namespace trihop::channel {

void ByteQueue::make_room(std::size_t wanted) {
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

void ByteQueue::reserve(std::size_t wanted) {
  try {
    room(wanted);
  } catch (const std::bad_alloc&) {
    throw Error(Status::busy,
                "there is no memory for this message; free some, or see `ulimit -v`, CommitLimit "
                "in /proc/meminfo and vm.overcommit_memory");
  }
}

}  // namespace trihop::channel
