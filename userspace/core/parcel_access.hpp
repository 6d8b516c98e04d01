#pragma once

#include "trihop/parcel.hpp"

namespace trihop::detail {

/// The owner of memory that a parcel reads in place. It must outlive its loans.
class Lender {
 public:
  /// Called once per loan, on whichever thread clears the parcel.
  virtual void take_back(const std::byte* data) noexcept = 0;

 protected:
  ~Lender() = default;
};

/// What a transport does to a parcel. A parcel holds a blank `wire::FlatObject` for each
/// attachment; the transport encodes the attachments as it sends, and attaches as it receives.
struct ParcelAccess {
  static const std::vector<Attachment>& attachments(const Parcel& parcel) noexcept {
    return parcel.attachments_;
  }
  /// Where `write_object` has put null references.
  static std::span<const std::uint32_t> null_offsets(const Parcel& parcel) noexcept {
    return parcel.null_offsets_ ? *parcel.null_offsets_ : std::span<const std::uint32_t>();
  }
  static std::span<std::byte> writable_bytes(Parcel& parcel) noexcept {
    return {parcel.data_, parcel.size_};
  }

  /// Throws `Status::bad_parcel` unless `offset` is aligned, leaves room for a flat object, and
  /// lies behind the last attachment.
  static void attach(Parcel& parcel, std::size_t offset, std::variant<Ref, Fd> item);

  /// Makes `bytes` the parcel's contents, without a copy.
  static void borrow(Parcel& parcel, std::span<const std::byte> bytes, Lender& lender) noexcept {
    parcel.clear();
    parcel.data_ = const_cast<std::byte*>(bytes.data());  // Never written: the capacity is 0.
    parcel.size_ = bytes.size();
    parcel.capacity_ = 0;
    parcel.lender_ = &lender;
    parcel.needs_release_ = true;
  }
};

}  // namespace trihop::detail
