#include "trihop/parcel.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "core/parcel_access.hpp"
#include "core/wire.hpp"
#include "trihop/error.hpp"

namespace trihop {
namespace {

void check_room(const std::vector<detail::Attachment>& attachments, bool for_fd) {
  if (attachments.size() >= Parcel::max_objects) {
    throw Error(Status::too_large,
                "a parcel holds at most 1024 objects and descriptors; send them in several calls");
  }
  const auto is_fd = [](const auto& each) { return std::holds_alternative<Fd>(each.item); };
  if (for_fd &&
      std::cmp_greater_equal(std::ranges::count_if(attachments, is_fd), Parcel::max_fds)) {
    throw Error(Status::too_large,
                "a parcel holds at most 128 descriptors; send them in several calls");
  }
}

/// Appends a blank flat object, and zeroes for the `extra` bytes that follow it.
std::byte* append_blank(Parcel& parcel, std::uint32_t type, std::size_t extra) {
  const auto room = parcel.append(sizeof(wire::FlatObject) + extra);
  std::memset(room.data(), 0, room.size());
  std::memcpy(room.data(), &type, sizeof type);
  return room.data();
}

}  // namespace

Parcel& Parcel::operator=(Parcel&& other) noexcept {
  if (this == &other) return *this;
  clear();
  std::swap(heap_, other.heap_);
  std::swap(heap_size_, other.heap_size_);
  std::swap(attachments_, other.attachments_);
  std::swap(null_offsets_, other.null_offsets_);
  std::swap(lender_, other.lender_);
  std::swap(sensitive_, other.sensitive_);
  std::swap(needs_release_, other.needs_release_);
  std::swap(size_, other.size_);
  if (lender_ != nullptr) {
    data_ = other.data_;
    capacity_ = 0;
  } else {
    use_own_memory();
    if (!heap_) std::memcpy(data_, other.data_, size_);
  }
  if (sensitive_) ::explicit_bzero(other.small_.data(), small_size);
  other.use_own_memory();
  return *this;
}

void Parcel::use_own_memory() noexcept {
  data_ = heap_ ? heap_.get() : small_.data();
  capacity_ = heap_ ? heap_size_ : small_size;
}

void Parcel::grow(std::size_t extra) {
  if (extra > max_size || size_ + extra > max_size) {
    throw Error(Status::too_large,
                "a parcel holds at most 1 MiB (1048576 bytes); send larger data as a Blob");
  }
  const std::size_t needed = size_ + detail::padded(extra);
  const std::byte* old = data_;
  std::unique_ptr<std::byte[]> old_heap;
  if (needed > std::max(heap_size_, small_size)) {
    const std::size_t larger = std::bit_ceil(needed);
    old_heap = std::exchange(heap_, std::make_unique_for_overwrite<std::byte[]>(larger));
    heap_size_ = larger;
  }
  use_own_memory();
  if (size_ != 0) std::memcpy(data_, old, size_);
  if (sensitive_ && old_heap) ::explicit_bzero(old_heap.get(), size_);
  if (lender_ != nullptr) std::exchange(lender_, nullptr)->take_back(old);
}

void Parcel::release() noexcept {
  needs_release_ = false;
  if (std::exchange(sensitive_, false)) {
    ::explicit_bzero(small_.data(), small_size);
    if (heap_) ::explicit_bzero(heap_.get(), heap_size_);
  }
  if (null_offsets_) null_offsets_->clear();
  attachments_.clear();
  if (lender_ != nullptr) {
    std::exchange(lender_, nullptr)->take_back(data_);
    use_own_memory();
  }
}

void Parcel::add(std::uint32_t offset, std::variant<Ref, Fd> item) {
  needs_release_ = true;
  attachments_.push_back({offset, std::move(item)});
}

void Parcel::add_null(std::uint32_t offset) {
  if (!null_offsets_) null_offsets_ = std::make_unique<std::vector<std::uint32_t>>();
  needs_release_ = true;
  null_offsets_->push_back(offset);
}

void Parcel::write_object(Ref object) {
  if (object) check_room(attachments_, false);
  const auto offset = static_cast<std::uint32_t>(size_);
  std::byte* flat = append_blank(*this, wire::object_type, sizeof(wire::StabilityWord));
  if (!object) return add_null(offset);
  // In the default dialect. The binder transport rewrites it for another.
  const Stability marked = object->stability();
  const auto word =
      wire::stability_word(marked == Stability::unmarked ? Stability::system : marked);
  std::memcpy(flat + sizeof(wire::FlatObject), &word, sizeof word);
  add(offset, std::move(object));
}

void Parcel::write_fd(int fd) {
  check_room(attachments_, true);
  Fd copy = Fd::duplicate(fd);
  const auto offset = static_cast<std::uint32_t>(size_);
  append_blank(*this, wire::fd_type, 0);
  add(offset, std::move(copy));
}

void Parcel::write_from(Reader& reader, std::size_t size) {
  const Parcel& source = *reader.parcel_;
  if (&source == this) throw Error(Status::bad_value, "a parcel cannot be appended to itself");
  const std::size_t from = reader.position_;
  const std::size_t to = size_;
  write_bytes(reader.read_bytes(size));
  // The offset here of the flat object at `offset` there, if it is in the range.
  const auto moved = [&](std::size_t offset) -> std::optional<std::uint32_t> {
    const std::size_t end = offset + sizeof(wire::FlatObject);
    if (end <= from || offset >= from + size) return std::nullopt;
    if (offset < from || end > from + size) {
      throw Error(Status::bad_parcel, "an object lies across the edge of the bytes to copy");
    }
    return static_cast<std::uint32_t>(offset - from + to);
  };
  // One that starts just before the range may reach into it.
  const std::size_t first = from - std::min(from, sizeof(wire::FlatObject));
  const auto& all = source.attachments_;
  for (auto each = std::ranges::lower_bound(all, first, {}, &detail::Attachment::offset);
       each != all.end() && each->offset < from + size; ++each) {
    const auto offset = moved(each->offset);
    if (!offset) continue;
    const Fd* fd = std::get_if<Fd>(&each->item);
    check_room(attachments_, fd != nullptr);
    if (fd != nullptr) {
      add(*offset, Fd::duplicate(fd->get()));
    } else {
      add(*offset, std::get<Ref>(each->item));
    }
  }
  const auto nulls = detail::ParcelAccess::null_offsets(source);
  for (auto each = std::ranges::lower_bound(nulls, first);
       each != nulls.end() && *each < from + size; ++each) {
    if (const auto offset = moved(*each)) add_null(*offset);
  }
}

void detail::ParcelAccess::attach(Parcel& parcel, std::size_t offset, std::variant<Ref, Fd> item) {
  const auto& all = parcel.attachments_;
  const std::size_t first_free = all.empty() ? 0 : all.back().offset + sizeof(wire::FlatObject);
  if (offset % 4 != 0 || offset < first_free || offset > parcel.size_ ||
      parcel.size_ - offset < sizeof(wire::FlatObject)) {
    throw Error(Status::bad_parcel, "an object lies outside its parcel, or on another object");
  }
  parcel.add(static_cast<std::uint32_t>(offset), std::move(item));
}

void Reader::fail_short(std::size_t wanted) const {
  throw Error(Status::bad_parcel, "the parcel ends early: " + std::to_string(wanted) +
                                      " bytes wanted at offset " + std::to_string(position_) +
                                      ", but " + std::to_string(remaining()) + " are left");
}

const detail::Attachment* Reader::attachment_here() const {
  const auto& all = parcel_->attachments_;
  const auto found = std::ranges::lower_bound(all, position_, {}, &detail::Attachment::offset);
  return found != all.end() && found->offset == position_ ? &*found : nullptr;
}

Ref Reader::read_object() {
  const detail::Attachment* attachment = attachment_here();
  wire::FlatObject flat{};
  std::memcpy(&flat, read_bytes(sizeof flat).data(), sizeof flat);
  const auto word = read<wire::StabilityWord>();
  // Only the transport's attachment makes a reference: bytes alone can be nothing but null.
  if (attachment != nullptr) {
    if (const Ref* found = std::get_if<Ref>(&attachment->item)) {
      // The first word counts, so that a third process cannot relabel what is already held.
      Object& object = **found;
      if (!object.local_ && object.stability() == Stability::unmarked) {
        object.stability_.store(wire::stability_in(word), std::memory_order_relaxed);
      }
      return *found;
    }
  } else if (flat.type == wire::object_type && flat.pointer == 0) {
    return nullptr;
  }
  throw Error(Status::bad_parcel, "the parcel has no object where one was expected");
}

Fd Reader::read_fd() {
  const detail::Attachment* attachment = attachment_here();
  const Fd* fd = attachment != nullptr ? std::get_if<Fd>(&attachment->item) : nullptr;
  if (fd == nullptr) {
    throw Error(Status::bad_parcel, "the parcel has no descriptor where one was expected");
  }
  read_bytes(sizeof(wire::FlatObject));
  return Fd::duplicate(fd->get());
}

}  // namespace trihop
