#pragma once

#include <random>
#include <vector>

#include "channel/message.hpp"

namespace trihop::channel {

/// A message whose size and bytes follow from its number.
struct Numbered {
  Numbered(std::uint32_t number, std::size_t size) : bytes(size) {
    std::minstd_rand random(number + 1);
    for (std::size_t at = 0; at < size; at += 61) bytes[at] = static_cast<std::byte>(random());
    message = {.header = {.size = static_cast<std::uint32_t>(size), .serial = number},
               .data = bytes};
  }
  explicit Numbered(std::uint32_t number) : Numbered(number, size_of(number)) {}

  static std::size_t size_of(std::uint32_t number) {
    if (number % 997 == 0) return max_body;
    return 4 * (number * std::size_t{2654435761} % (number % 50 == 0 ? 30000 : 100));
  }

  std::vector<std::byte> bytes;
  Outgoing message;
};

}  // namespace trihop::channel
