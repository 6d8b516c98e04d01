#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string_view>

namespace trihop::bench::replay {

/// A stream of bytes that can be looked at before it is consumed.
class Input {
 public:
  /// Writes the next bytes, and returns how many. It returns 0 only at the end.
  using Source = std::function<std::size_t(std::span<char>)>;

  explicit Input(Source source) : source_(std::move(source)) {}
  /// The bytes must outlive this.
  explicit Input(std::string_view bytes) : ahead_(bytes) {}

  /// At least `least` bytes, or all that are left. They are valid until the next `peek`.
  std::string_view peek(std::size_t least = 1) {
    if (ahead_.size() < least) refill(least);
    return ahead_;
  }
  /// Consumes bytes that `peek` has shown.
  void skip(std::size_t count) { ahead_.remove_prefix(count); }
  /// Consumes `prefix` if that comes next.
  bool take(std::string_view prefix);

 private:
  void refill(std::size_t least);

  Source source_;
  std::unique_ptr<char[]> buffer_;
  std::size_t capacity_ = 0;
  std::string_view ahead_;
};

}  // namespace trihop::bench::replay
