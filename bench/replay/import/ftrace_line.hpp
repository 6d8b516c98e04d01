#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace trihop::bench::replay {

/// The parts of `COMM-TID (TGID) [CPU] FLAGS SECONDS: event: fields`.
struct FtraceLine {
  /// Empty if the line is no event. TGID and FLAGS may be missing.
  static std::optional<FtraceLine> parse(std::string_view line);

  /// The number after `key`, which includes its "=". Empty unless the line has it.
  [[nodiscard]] std::optional<std::uint32_t> field(std::string_view key) const;

  std::string_view name;  ///< Of the thread; empty if the kernel had forgotten it.
  std::uint32_t thread = 0;
  std::uint32_t process = 0;         ///< 0 if it is not given.
  std::optional<std::int64_t> time;  ///< Nanoseconds; empty if the clock does not count seconds.
  std::string_view event;
  std::string_view fields;
};

/// Takes the next word off the front of `text`; it is empty at the end.
std::string_view take_word(std::string_view& text);

/// A word as a decimal number, if it is one.
std::optional<std::uint32_t> number_in(std::string_view word);

}  // namespace trihop::bench::replay
