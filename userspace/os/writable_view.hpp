#pragma once

#include "os/mapping.hpp"

namespace trihop::os {

/// A writable, shared mapping that only this process has. A child of `fork` finds a read-only one
/// at the same address, so that it cannot keep the file from being sealed against writes.
class WritableView {
 public:
  /// `fd` must outlive this.
  WritableView(int fd, std::size_t size);
  ~WritableView();
  WritableView(const WritableView&) = delete;
  WritableView& operator=(const WritableView&) = delete;

  [[nodiscard]] std::span<std::byte> bytes() const noexcept { return mapping_.bytes(); }
  /// Whether this is a child's read-only copy.
  [[nodiscard]] bool inherited() const noexcept { return inherited_; }

 private:
  struct All;
  static All& all();
  static void in_child();

  int fd_;
  Mapping mapping_;
  bool inherited_ = false;
};

}  // namespace trihop::os
