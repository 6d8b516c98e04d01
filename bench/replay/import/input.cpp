#include "bench/replay/import/input.hpp"

#include <algorithm>
#include <cstring>

namespace trihop::bench::replay {

bool Input::take(std::string_view prefix) {
  if (!peek(prefix.size()).starts_with(prefix)) return false;
  skip(prefix.size());
  return true;
}

void Input::refill(std::size_t least) {
  if (!source_) return;
  // With twice the room, the bytes that are moved here are at most as many as those that are read.
  if (const std::size_t wanted = std::max<std::size_t>(2 * least, 256 << 10); capacity_ < wanted) {
    auto larger = std::make_unique_for_overwrite<char[]>(wanted);
    std::ranges::copy(ahead_, larger.get());
    buffer_ = std::move(larger);
    capacity_ = wanted;
  } else {
    std::memmove(buffer_.get(), ahead_.data(), ahead_.size());
  }
  for (ahead_ = {buffer_.get(), ahead_.size()}; ahead_.size() < least;) {
    const std::size_t count = source_({buffer_.get() + ahead_.size(), capacity_ - ahead_.size()});
    if (count == 0) {
      source_ = nullptr;
      return;
    }
    ahead_ = {buffer_.get(), ahead_.size() + count};
  }
}

}  // namespace trihop::bench::replay
