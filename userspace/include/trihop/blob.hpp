#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "trihop/parcel.hpp"

namespace trihop {

/// Shared memory of a fixed size that travels in a parcel without being copied. Copies of a `Blob`
/// share its memory. Only its maker can write to it, and until `freeze` it can do so at any time,
/// also while a receiver reads. In a child of `fork`, an inherited blob is read-only.
class Blob {
 public:
  /// An empty blob.
  Blob() = default;
  /// A blob of `size` zero bytes, all allocated now. If a limit on the process or the system is in
  /// the way, this throws `Status::busy` and names it.
  explicit Blob(std::size_t size);

  [[nodiscard]] std::size_t size() const noexcept;
  /// The contents, mapped on first use.
  [[nodiscard]] std::span<const std::byte> bytes() const;
  /// The contents, for the maker. Throws `Status::illegal_state` if received or frozen.
  std::span<std::byte> writable_bytes();

  /// Makes the contents final, which the kernel enforces. Earlier spans become invalid.
  void freeze();
  /// Whether nobody can change the contents any more.
  [[nodiscard]] bool frozen() const;

  /// Appends the blob to a parcel; it counts as one descriptor.
  void write_to(Parcel& parcel) const;
  /// Reads a blob. Throws `Status::bad_parcel` for memory that its sender could take away.
  static Blob read_from(Reader& reader);

 private:
  struct Memory;
  std::shared_ptr<Memory> memory_;
};

}  // namespace trihop
