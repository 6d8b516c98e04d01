#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <variant>
#include <vector>

#include "trihop/fd.hpp"

namespace trihop {

class Object;
class Reader;
/// A counted reference to an object, in this process or another. Equal pointers mean one object.
using Ref = std::shared_ptr<Object>;

namespace detail {
struct ParcelAccess;
class Lender;

/// An object or a descriptor, and where in the parcel's bytes it stands.
struct Attachment {
  std::uint32_t offset;
  std::variant<Ref, Fd> item;
};

template <class T>
concept Scalar = std::is_arithmetic_v<T> && (sizeof(T) == 4 || sizeof(T) == 8);

constexpr std::size_t padded(std::size_t size) { return (size + 3) & ~std::size_t{3}; }
}  // namespace detail

/// A message in Android's wire format: little-endian items, each padded to four bytes.
///
/// A write past a limit throws `Status::too_large`. A parcel keeps its memory when it is cleared,
/// so one that is reused does not allocate. A reply may point into the binder driver's buffer:
/// clear or destroy it when you are done, to give the space back.
class Parcel {
 public:
  static constexpr std::size_t max_size = 1 << 20;  ///< Bytes. Use a `Blob` for more.
  static constexpr std::size_t max_objects = 1024;  ///< Objects and descriptors together.
  static constexpr std::size_t max_fds = 128;       ///< Descriptors.

  Parcel() noexcept { data_ = small_.data(); }
  Parcel(Parcel&& other) noexcept : Parcel() { *this = std::move(other); }
  Parcel& operator=(Parcel&& other) noexcept;
  ~Parcel() { clear(); }

  /// Appends a 32-bit or 64-bit number.
  template <detail::Scalar T>
  void write(T value) {
    std::memcpy(append(sizeof value).data(), &value, sizeof value);
  }
  /// Appends `size` bytes and their padding, with no length. Fill them before the next write.
  [[gnu::always_inline]] std::span<std::byte> append(std::size_t size) {
    const std::size_t total = detail::padded(size);
    if (size > max_size || size_ + total > capacity_) grow(size);
    std::byte* start = data_ + size_;
    if (total != size) std::memset(start + total - 4, 0, 4);
    size_ += total;
    return {start, size};
  }
  /// Appends bytes, which must not be this parcel's own, and their padding, with no length.
  void write_bytes(std::span<const std::byte> bytes) {
    if (!bytes.empty()) std::memcpy(append(bytes.size()).data(), bytes.data(), bytes.size());
  }
  /// Appends UTF-8 text as a String16. Invalid UTF-8 throws `Status::bad_value`.
  void write_string(std::string_view text);
  /// Appends the token with which every call to a typed interface starts.
  void write_interface(std::string_view descriptor);
  /// Appends a reference, which may be null.
  void write_object(Ref object);
  /// Appends a duplicate of `fd`.
  void write_fd(int fd);
  /// Appends the next `size` bytes of another parcel, with the objects and descriptors in them.
  void write_from(Reader& reader, std::size_t size);

  /// The bytes so far. Those that stand for an object or a descriptor mean nothing by themselves.
  [[nodiscard]] std::span<const std::byte> bytes() const noexcept { return {data_, size_}; }
  [[nodiscard]] std::size_t size() const noexcept { return size_; }

  /// Has the parcel's memory zeroed when it is cleared, which also ends the mark. On `binder`, a
  /// call with such a request has the driver's buffers zeroed too, and its reply is marked.
  void mark_sensitive() noexcept { sensitive_ = needs_release_ = true; }
  [[nodiscard]] bool sensitive() const noexcept { return sensitive_; }

  /// Empties the parcel, and lets go of its objects and descriptors.
  void clear() noexcept {
    size_ = 0;
    if (needs_release_) release();
  }

 private:
  friend class Reader;
  friend struct detail::ParcelAccess;

  void grow(std::size_t extra);
  void release() noexcept;
  void use_own_memory() noexcept;
  void add(std::uint32_t offset, std::variant<Ref, Fd> item);
  void add_null(std::uint32_t offset);

  static constexpr std::size_t small_size = 512;

  std::byte* data_;
  std::size_t size_ = 0;
  std::size_t capacity_ = small_size;  // 0 while the bytes are borrowed, so a write copies them.
  detail::Lender* lender_ = nullptr;
  std::vector<detail::Attachment> attachments_;               // Sorted by offset.
  std::unique_ptr<std::vector<std::uint32_t>> null_offsets_;  // Dialects differ in null objects.
  std::unique_ptr<std::byte[]> heap_;
  std::size_t heap_size_ = 0;
  bool sensitive_ = false;
  bool needs_release_ = false;  // There may be a lender, an attachment, a null or a mark.
  alignas(8) std::array<std::byte, small_size> small_;
};

/// Reads a parcel from its start. The parcel must outlive the reader and stay unchanged.
/// Asking for something that is not there throws `Status::bad_parcel`.
class Reader {
 public:
  explicit Reader(const Parcel& parcel) noexcept : parcel_(&parcel) {}
  explicit Reader(Parcel&&) = delete;

  /// Reads a 32-bit or 64-bit number.
  template <detail::Scalar T>
  T read() {
    T value;
    std::memcpy(&value, read_bytes(sizeof value).data(), sizeof value);
    return value;
  }
  /// The next `size` bytes, in place; skips their padding too.
  std::span<const std::byte> read_bytes(std::size_t size) {
    if (size > remaining() || detail::padded(size) > remaining()) fail_short(size);
    const std::byte* start = parcel_->data_ + position_;
    position_ += detail::padded(size);
    return {start, size};
  }
  /// Reads a String16 that is not null, as UTF-8. A lone surrogate becomes U+FFFD.
  std::string read_string();
  /// Reads a String16 that may be null.
  std::optional<std::string> read_nullable_string();
  /// Reads an interface token, and throws `Status::wrong_interface` if it names another.
  void expect_interface(std::string_view descriptor);
  /// Reads a reference, which may be null.
  Ref read_object();
  /// Reads a descriptor, as a duplicate that the caller owns.
  Fd read_fd();

  /// The number of bytes not yet read.
  [[nodiscard]] std::size_t remaining() const noexcept { return parcel_->size_ - position_; }

 private:
  friend class Parcel;
  [[noreturn]] void fail_short(std::size_t wanted) const;
  [[nodiscard]] const detail::Attachment* attachment_here() const;

  const Parcel* parcel_;
  std::size_t position_ = 0;
};

}  // namespace trihop
