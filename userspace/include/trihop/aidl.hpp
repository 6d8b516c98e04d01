#pragma once

#include <array>
#include <memory>
#include <optional>
#include <variant>

#include "trihop/interface.hpp"

/// The types that headers from trihop-aidl use besides those of codec.hpp.
namespace trihop {

/// The fields of a generated parcelable, in order.
template <auto... Members>
struct Fields {
  static constexpr std::tuple<decltype(Members)...> members{Members...};
};

/// AIDL's `FileDescriptor`, which has other bytes than a `ParcelFileDescriptor`.
struct BareFd : Fd {
  using Fd::Fd;
  BareFd(Fd fd) noexcept : Fd(std::move(fd)) {}
};

/// Compares the numbers, so that a parcelable with a descriptor can be compared.
inline bool operator==(const Fd& left, const Fd& right) { return left.get() == right.get(); }

/// `@nullable(heap=true)`: a pointer that is copied and compared as its value is.
template <class T>
class Box {
 public:
  Box() = default;
  Box(std::nullopt_t /*none*/) noexcept {}
  template <std::same_as<T> Value>
  Box(Value value) : value_(new T(std::move(value))) {}
  Box(const Box& other) : value_(other ? new T(*other) : nullptr) {}
  Box(Box&& other) noexcept : value_(std::exchange(other.value_, nullptr)) {}
  Box& operator=(Box other) noexcept {
    std::swap(value_, other.value_);
    return *this;
  }
  ~Box() { delete value_; }

  explicit operator bool() const noexcept { return value_ != nullptr; }
  T& operator*() noexcept { return *value_; }
  const T& operator*() const noexcept { return *value_; }
  T* operator->() noexcept { return value_; }
  const T* operator->() const noexcept { return value_; }
  bool operator==(const Box& other) const {
    return *this && other ? **this == *other : !*this && !other;
  }

 private:
  T* value_ = nullptr;  // A `unique_ptr` would need a complete `T` too early with Clang.
};

/// The base of an AIDL union `Self`: a `std::variant` whose alternatives are named by `Tag`.
template <class Self, class Tag, class... Alternatives>
// NOLINTNEXTLINE(bugprone-crtp-constructor-accessibility): `Self` is to stay an aggregate.
struct Union : std::variant<Alternatives...> {
  template <Tag Which>
  using Field = std::variant_alternative_t<std::size_t(Which), std::variant<Alternatives...>>;

  /// A union that holds `value` in the field `Which`.
  template <Tag Which>
  static Self make(Field<Which> value) {
    Self result;
    result.Union::template set<Which>(std::move(value));
    return result;
  }
  template <Tag Which>
  void set(Field<Which> value) {
    this->template emplace<std::size_t(Which)>(std::move(value));
  }

  /// The field that it holds.
  [[nodiscard]] Tag tag() const noexcept { return static_cast<Tag>(this->index()); }
  /// Throws `std::bad_variant_access` if it holds another field.
  template <Tag Which>
  Field<Which>& get() {
    return std::get<std::size_t(Which)>(*this);
  }
  template <Tag Which>
  const Field<Which>& get() const {
    return std::get<std::size_t(Which)>(*this);
  }
};

namespace detail {
void expect_count(Reader& reader, std::size_t size);
std::size_t read_tag(Reader& reader, std::size_t count);

template <class... Alternatives>
std::variant<Alternatives...> variant_of(const std::variant<Alternatives...>&);
template <class T>
concept TaggedUnion = Generated<T> && requires(const T& value) { detail::variant_of(value); };

/// A parcelable or union in its bytes, and the name of its type.
struct Held {
  std::string type;
  Parcel value;
};
bool operator==(const Held& left, const Held& right);
void write_holder(Parcel& parcel, bool vintf, const Held* held);
std::shared_ptr<const Held> read_holder(Reader& reader, bool vintf);
}  // namespace detail

/// Holds any one generated parcelable or union, or nothing. A process that does not know the type
/// passes it on whole, with its objects and descriptors.
template <bool Vintf>
class BasicParcelableHolder {
 public:
  template <detail::Generated T>
  void set(const T& value) {
    static_assert(!Vintf || detail::Vintf<T>, "this holder takes only @VintfStability types");
    auto held = std::make_shared<detail::Held>();
    held->type = T::AidlWire::descriptor;
    Codec<T>::write(held->value, value);
    held_ = std::move(held);
  }
  /// A copy of the value; nothing if the holder is empty or has another type.
  template <detail::Generated T>
  [[nodiscard]] std::optional<T> get() const {
    if (type() != T::AidlWire::descriptor) return std::nullopt;
    Reader reader(held_->value);
    return Codec<T>::read(reader);
  }
  /// The qualified name of the value's type, or nothing if it is empty.
  [[nodiscard]] std::string_view type() const noexcept {
    return held_ ? held_->type : std::string_view();
  }
  void reset() noexcept { held_.reset(); }

  bool operator==(const BasicParcelableHolder& other) const {
    return held_ == other.held_ || (held_ && other.held_ && *held_ == *other.held_);
  }

 private:
  friend struct Codec<BasicParcelableHolder>;
  std::shared_ptr<const detail::Held> held_;
};
using ParcelableHolder = BasicParcelableHolder<false>;
/// The holder in a parcelable that has `@VintfStability`.
using VintfParcelableHolder = BasicParcelableHolder<true>;

template <bool Vintf>
struct Codec<BasicParcelableHolder<Vintf>> {
  static void write(Parcel& parcel, const BasicParcelableHolder<Vintf>& holder) {
    detail::write_holder(parcel, Vintf, holder.held_.get());
  }
  static BasicParcelableHolder<Vintf> read(Reader& reader) {
    BasicParcelableHolder<Vintf> holder;
    holder.held_ = detail::read_holder(reader, Vintf);
    return holder;
  }
};

template <>
struct Codec<BareFd> {
  static void write(Parcel& parcel, const BareFd& fd) { parcel.write_fd(fd.get()); }
  static BareFd read(Reader& reader) { return reader.read_fd(); }
};

template <class T>
struct Codec<Box<T>> {
  static void write(Parcel& parcel, const Box<T>& box) {
    if (box) return Codec<T>::write(parcel, *box);
    parcel.write(Codec<T>::null);
  }
  static Box<T> read(Reader& reader) {
    if (detail::skip_null(reader, Codec<T>::null)) return {};
    const detail::Nesting level;
    return Codec<T>::read(reader);
  }
};

template <class T, std::size_t Size>
struct Codec<std::array<T, Size>> {
  static constexpr std::int32_t null = -1;
  static void write(Parcel& parcel, const std::array<T, Size>& items) {
    detail::write_items<T>(parcel, items);
  }
  static std::array<T, Size> read(Reader& reader) {
    detail::expect_count(reader, Size);
    std::array<T, Size> items;
    if constexpr (detail::Packed<T>) {
      std::memcpy(items.data(), reader.read_bytes(sizeof items).data(), sizeof items);
    } else {
      for (T& item : items) item = Codec<T>::read(reader);
    }
    return items;
  }
};

template <detail::TaggedUnion T>
struct Codec<T> {
  static constexpr std::int32_t null = 0;
  static void write(Parcel& parcel, const T& value) {
    const std::size_t tag = static_cast<const Variant&>(value).index();
    if (tag == std::variant_npos) detail::fail_null("a union's field");
    parcel.write<std::int32_t>(1);
    parcel.write(static_cast<std::int32_t>(tag));
    with_field(tag, [&]<std::size_t At, class Field>() {
      detail::check_field<T, At>(std::get<At>(value));
      Codec<Field>::write(parcel, std::get<At>(value));
    });
  }
  static T read(Reader& reader) {
    T value;
    with_field(detail::read_tag(reader, count), [&]<std::size_t At, class Field>() {
      Variant& variant = value;
      detail::check_field<T, At>(variant.template emplace<At>(Codec<Field>::read(reader)));
    });
    return value;
  }

 private:
  using Variant = decltype(detail::variant_of(std::declval<T>()));
  static constexpr std::size_t count = std::variant_size_v<Variant>;

  /// Finds the field by halves, so that many of them make no deep recursion in the compiler.
  template <std::size_t First = 0, std::size_t End = count, class Visit>
  static void with_field([[maybe_unused]] std::size_t tag, const Visit& visit) {
    constexpr std::size_t middle = (First + End) / 2;
    if constexpr (middle == First) {
      visit.template operator()<First, std::variant_alternative_t<First, Variant>>();
    } else {
      tag < middle ? with_field<First, middle>(tag, visit) : with_field<middle, End>(tag, visit);
    }
  }
};

}  // namespace trihop
