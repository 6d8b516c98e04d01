#pragma once

#include <concepts>
#include <cstdint>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "trihop/blob.hpp"
#include "trihop/error.hpp"
#include "trihop/parcel.hpp"

namespace trihop {

/// How a type travels in a typed call, with the bytes that AIDL gives it. Built in are:
///
/// | C++                                                     | AIDL                   |
/// |---------------------------------------------------------|------------------------|
/// | `bool`, `int8_t`, `char16_t`, 32-bit and 64-bit numbers | the primitives         |
/// | an enum                                                 | an enum of its backing |
/// | `std::string` (UTF-8)                                   | `String`               |
/// | `Ref`, `Remote<I>` (both may be null)                   | `IBinder`, interfaces  |
/// | `Fd`                                                    | `ParcelFileDescriptor` |
/// | `std::vector<T>`                                        | `T[]`                  |
/// | a struct with `static constexpr std::tuple fields{&S::a, ...}` | a `parcelable`  |
/// | `std::optional` of a string, vector, `Fd` or struct     | `@nullable`            |
/// | `Blob`                                                  | none                   |
///
/// aidl.hpp adds the other types that trihop-aidl uses. For a type of your own, specialise it with
/// `static void write(Parcel&, const T&)` and `static T read(Reader&)`.
template <class T>
struct Codec;

namespace detail {
template <class T>
concept Widened = std::integral<T> && sizeof(T) < 4;
/// trihop-aidl describes a type in this member, where no name from an AIDL file can clash with it.
template <class T>
concept Generated = requires { typename T::AidlWire; };
template <class T>
concept Parcelable =
    requires { typename T::AidlWire::Fields; } || (!Generated<T> && requires { T::fields; });
template <class T>
concept Octet = sizeof(T) == 1 && !std::same_as<T, bool> && (std::integral<T> || std::is_enum_v<T>);

/// Whether an array of them is copied whole.
template <class T>
concept Packed = Octet<T> || Scalar<T>;

/// Takes the next word if it is `null`.
inline bool skip_null(Reader& reader, std::int32_t null) {
  Reader ahead = reader;
  if (ahead.read<std::int32_t>() != null) return false;
  reader = ahead;
  return true;
}

template <class T, class Items>
void write_items(Parcel& parcel, const Items& items) {
  parcel.write(static_cast<std::int32_t>(items.size()));
  if constexpr (Packed<T>) {
    parcel.write_bytes(std::as_bytes(std::span(items)));
  } else {
    for (const auto& item : items) Codec<T>::write(parcel, item);
  }
}

/// Throws `Status::bad_parcel`. A generated interface answers it with Android's null exception.
[[noreturn]] void fail_null(std::string_view what);
void expect_present(Reader& reader);
std::size_t read_count(Reader& reader, std::size_t least_bytes_each);
std::size_t begin_parcelable(Parcel& parcel);
void end_parcelable(Parcel& parcel, std::size_t start);
/// Both speak of a parcelable's end as the bytes that remain behind it.
std::size_t enter_parcelable(Reader& reader);
void leave_parcelable(Reader& reader, std::size_t end);

/// Counts the values that are being read within each other, so that a peer cannot overflow the
/// stack with a type that holds itself.
class Nesting {
 public:
  Nesting();
  ~Nesting();
  Nesting(const Nesting&) = delete;
  Nesting& operator=(const Nesting&) = delete;
};

/// Refuses a null reference, by itself or in an array.
template <class T>
void require_objects(const T& value) {
  if constexpr (requires { value.begin(); }) {
    for (const auto& item : value) require_objects(item);
  } else if (!value) {
    fail_null("an object");
  }
}

/// The same, if the field at `Position` of a parcelable or union `T` may not be null.
template <class T, int Position, class Field>
void check_field([[maybe_unused]] const Field& field) {
  if constexpr (requires { T::AidlWire::non_null; }) {
    constexpr bool listed = [] {
      for (const int each : T::AidlWire::non_null) {
        if (each == Position) return true;
      }
      return false;
    }();
    if constexpr (listed) require_objects(field);
  }
}

template <class T>
constexpr const auto& fields_of() {
  if constexpr (Generated<T>) {
    return T::AidlWire::Fields::members;
  } else {
    return T::fields;
  }
}

/// Calls `visit(field, position)` in order, with the position as a constant.
template <class T, class Visit>
void for_each_field(T& value, Visit visit) {
  constexpr const auto& members = fields_of<std::remove_const_t<T>>();
  [&]<int... Position>(std::integer_sequence<int, Position...>) {
    // A list, because Clang folds at most 256 operands.
    [[maybe_unused]] const int in_order[] = {
        0,
        (visit(value.*std::get<Position>(members), std::integral_constant<int, Position>()), 0)...};
  }(std::make_integer_sequence<int, std::tuple_size_v<std::remove_cvref_t<decltype(members)>>>());
}
}  // namespace detail

template <detail::Scalar T>
struct Codec<T> {
  static void write(Parcel& parcel, T value) { parcel.write(value); }
  static T read(Reader& reader) { return reader.read<T>(); }
};

template <detail::Widened T>
struct Codec<T> {
  static void write(Parcel& parcel, T value) { parcel.write(static_cast<std::int32_t>(value)); }
  static T read(Reader& reader) { return static_cast<T>(reader.read<std::int32_t>()); }
};

template <class T>
  requires std::is_enum_v<T>
struct Codec<T> {
  using Backing = std::underlying_type_t<T>;
  static void write(Parcel& parcel, T value) {
    Codec<Backing>::write(parcel, static_cast<Backing>(value));
  }
  static T read(Reader& reader) { return static_cast<T>(Codec<Backing>::read(reader)); }
};

template <>
struct Codec<std::string> {
  static constexpr std::int32_t null = -1;
  static void write(Parcel& parcel, std::string_view text) { parcel.write_string(text); }
  static std::string read(Reader& reader) { return reader.read_string(); }
};

template <>
struct Codec<Ref> {
  static void write(Parcel& parcel, const Ref& object) { parcel.write_object(object); }
  static Ref read(Reader& reader) { return reader.read_object(); }
};

template <>
struct Codec<Fd> {
  static constexpr std::int32_t null = 0;
  static void write(Parcel& parcel, const Fd& fd);
  static Fd read(Reader& reader);
};

template <>
struct Codec<Blob> {
  static void write(Parcel& parcel, const Blob& blob) { blob.write_to(parcel); }
  static Blob read(Reader& reader) { return Blob::read_from(reader); }
};

template <class T>
struct Codec<std::vector<T>> {
  static constexpr std::int32_t null = -1;
  static void write(Parcel& parcel, const std::vector<T>& items) {
    detail::write_items<T>(parcel, items);
  }
  static std::vector<T> read(Reader& reader) {
    std::vector<T> items;
    if constexpr (detail::Packed<T>) {
      items.resize(detail::read_count(reader, sizeof(T)));
      const auto bytes = reader.read_bytes(items.size() * sizeof(T));
      if (!bytes.empty()) std::memcpy(items.data(), bytes.data(), bytes.size());
    } else {
      [[maybe_unused]] const std::conditional_t<std::is_class_v<T>, detail::Nesting, int> level{};
      for (auto left = detail::read_count(reader, 4); left > 0; --left) {
        items.push_back(Codec<T>::read(reader));
      }
    }
    return items;
  }
};

/// Fields that an older sender lacks keep their defaults; those that a newer one adds are skipped.
template <detail::Parcelable T>
struct Codec<T> {
  static constexpr std::int32_t null = 0;
  static void write(Parcel& parcel, const T& value) {
    const std::size_t start = detail::begin_parcelable(parcel);
    detail::for_each_field(value, [&]<class F, class Position>(const F& item, Position) {
      detail::check_field<T, Position::value>(item);
      Codec<F>::write(parcel, item);
    });
    detail::end_parcelable(parcel, start);
  }
  static T read(Reader& reader) {
    T value{};
    const std::size_t end = detail::enter_parcelable(reader);
    detail::for_each_field(value, [&]<class F, class Position>(F& item, Position) {
      if (reader.remaining() <= end) return;
      item = Codec<F>::read(reader);
      detail::check_field<T, Position::value>(item);
    });
    detail::leave_parcelable(reader, end);
    return value;
  }
};

template <class T>
struct Codec<std::optional<T>> {
  static void write(Parcel& parcel, const std::optional<T>& value) {
    if (value) return Codec<T>::write(parcel, *value);
    parcel.write(Codec<T>::null);
  }
  static std::optional<T> read(Reader& reader) {
    if (detail::skip_null(reader, Codec<T>::null)) return std::nullopt;
    return Codec<T>::read(reader);
  }
};

}  // namespace trihop
