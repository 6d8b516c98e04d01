#pragma once

#include <filesystem>

#include "bench/replay/traffic.hpp"

namespace trihop::bench::replay {

/// Past any of these a trace is refused.
struct Limits {
  std::uint64_t bytes = std::uint64_t{4} << 30;  ///< Of the file, and of what it decompresses to.
  std::size_t record = 256 << 20;                ///< Bytes of a Perfetto packet or a JSON string.
  std::size_t calls = 2'000'000;
  std::size_t processes = 1'000;
  std::size_t threads = 10'000;  ///< That make calls.
  std::size_t pairs = 10'000;
};

struct Imported {
  Traffic traffic;                 ///< Has at least one call.
  std::vector<std::string> notes;  ///< What was left out or assumed.
};

/// Reads a trace of any known format, which it tells by the contents. What is wrong with the file
/// throws `Status::bad_value`.
Imported import_file(const std::filesystem::path& path, const Limits& limits = {});
Imported import_bytes(std::string_view bytes, const Limits& limits = {});

}  // namespace trihop::bench::replay
