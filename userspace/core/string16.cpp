// Text in parcels: UTF-8 in the API, UTF-16 on the wire.
#include <bit>

#include "core/wire.hpp"
#include "trihop/codec.hpp"
#include "trihop/parcel.hpp"

namespace trihop {
namespace {

constexpr std::uint64_t high_bits = 0x8080808080808080;

template <class T>
T load(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

// Nearly all text in calls is ASCII, so it is converted eight units at a time.
using Narrow8 = unsigned char __attribute__((vector_size(8)));
using Wide8 = char16_t __attribute__((vector_size(16)));

/// Visits `count` units by their offsets, `eight` at a time if there are so many. The last eight
/// may overlap those before.
[[gnu::always_inline]] inline void each_unit(std::size_t count, const auto& eight,
                                             const auto& one) {
  if (count < 8) {
    for (std::size_t at = 0; at < count; ++at) one(at);
    return;
  }
  for (std::size_t at = 0; at < count - 8; at += 8) eight(at);
  eight(count - 8);
}

bool is_ascii(std::string_view text) {
  std::uint64_t seen = 0;
  each_unit(
      text.size(), [&](std::size_t at) { seen |= load<std::uint64_t>(&text[at]); },
      [&](std::size_t at) { seen |= static_cast<unsigned char>(text[at]); });
  return (seen & high_bits) == 0;
}

void widen(std::string_view ascii, std::byte* units) {
  const auto eight = [&](std::size_t at) {
    const auto wide = __builtin_convertvector(load<Narrow8>(&ascii[at]), Wide8);
    std::memcpy(units + 2 * at, &wide, sizeof wide);
  };
  each_unit(ascii.size(), eight, [&](std::size_t at) {
    const char16_t unit = static_cast<unsigned char>(ascii[at]);
    std::memcpy(units + 2 * at, &unit, sizeof unit);
  });
}

/// Writes one byte per unit. False if any unit is not ASCII.
bool narrow(std::span<const std::byte> units, char* ascii) {
  std::uint64_t seen = 0;
  const auto eight = [&](std::size_t at) {
    const auto bytes = __builtin_convertvector(load<Wide8>(&units[2 * at]), Narrow8);
    std::memcpy(ascii + at, &bytes, sizeof bytes);
    seen |= load<std::uint64_t>(&units[2 * at]) | load<std::uint64_t>(&units[2 * at + 8]);
  };
  each_unit(units.size() / 2, eight, [&](std::size_t at) {
    const auto unit = load<char16_t>(&units[2 * at]);
    ascii[at] = static_cast<char>(unit);
    seen |= unit;
  });
  return (seen & 0xff80ff80ff80ff80) == 0;
}

bool is_surrogate(char32_t point) { return point >= 0xd800 && point <= 0xdfff; }

char32_t take_code_point(std::string_view& text) {
  const auto lead = static_cast<unsigned char>(text.front());
  const std::size_t length = lead < 0x80 ? 1 : std::countl_one(lead);
  bool valid = (lead < 0x80 || length >= 2) && length <= 4 && length <= text.size();
  char32_t point = length == 1 ? lead : lead & (0x7fU >> length);
  for (std::size_t at = 1; valid && at < length; ++at) {
    const auto next = static_cast<unsigned char>(text[at]);
    valid = (next & 0xc0) == 0x80;
    point = point << 6 | (next & 0x3f);
  }
  constexpr std::array<char32_t, 5> least{0, 0, 0x80, 0x800, 0x10000};
  if (!valid || point < least[length] || point > 0x10ffff || is_surrogate(point)) {
    throw Error(Status::bad_value, "the text is not valid UTF-8; send other data as bytes");
  }
  text.remove_prefix(length);
  return point;
}

std::u16string to_utf16(std::string_view text) {
  std::u16string units;
  while (!text.empty()) {
    const char32_t point = take_code_point(text);
    if (point >= 0x10000) units += static_cast<char16_t>(0xd800 + ((point - 0x10000) >> 10));
    units += static_cast<char16_t>(point >= 0x10000 ? 0xdc00 + (point & 0x3ff) : point);
  }
  return units;
}

void append_utf8(std::string& text, char32_t point) {
  const int more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
  constexpr std::array<unsigned, 4> lead{0, 0xc0, 0xe0, 0xf0};
  text += static_cast<char>(lead[more] | point >> (6 * more));
  for (int left = more - 1; left >= 0; --left) {
    text += static_cast<char>(0x80 | (point >> (6 * left) & 0x3f));
  }
}

std::string to_utf8(std::span<const std::byte> units) {
  std::string text(units.size() / 2, '\0');
  if (narrow(units, text.data())) return text;
  text.clear();
  for (std::size_t at = 0; at < units.size(); at += 2) {
    char32_t point = load<char16_t>(&units[at]);
    const char32_t next = at + 2 < units.size() ? load<char16_t>(&units[at + 2]) : 0;
    if ((point & 0xfc00) == 0xd800 && (next & 0xfc00) == 0xdc00) {
      point = 0x10000 + ((point & 0x3ff) << 10 | (next & 0x3ff));
      at += 2;
    }
    append_utf8(text, is_surrogate(point) ? 0xfffd : point);
  }
  return text;
}

/// Appends a String16's count and terminator, and returns the room for its units.
std::byte* append_string16(Parcel& parcel, std::size_t count) {
  std::byte* start = parcel.append(4 + 2 * count + 2).data();
  const auto length = static_cast<std::int32_t>(count);
  std::memcpy(start, &length, 4);
  std::memset(start + 4 + 2 * count, 0, 2);
  return start + 4;
}

std::span<const std::byte> read_units(Reader& reader) {
  const auto count = reader.read<std::int32_t>();
  if (count < 0) detail::fail_null("text");
  const auto all = reader.read_bytes(2 * static_cast<std::size_t>(count) + 2);
  if (load<char16_t>(&all[all.size() - 2]) != 0) {
    throw Error(Status::bad_parcel, "a string in the parcel has no terminator");
  }
  return all.first(all.size() - 2);
}

}  // namespace

void Parcel::write_string(std::string_view text) {
  if (is_ascii(text)) return widen(text, append_string16(*this, text.size()));
  const std::u16string units = to_utf16(text);
  std::memcpy(append_string16(*this, units.size()), units.data(), 2 * units.size());
}

void Parcel::write_interface(std::string_view descriptor) {
  write(wire::strict_mode_policy);
  write(wire::no_work_source);
  write(wire::system_header);
  write_string(descriptor);
}

std::string Reader::read_string() { return to_utf8(read_units(*this)); }

std::optional<std::string> Reader::read_nullable_string() {
  if (Reader ahead = *this; ahead.read<std::int32_t>() == -1) {
    *this = ahead;
    return std::nullopt;
  }
  return read_string();
}

void Reader::expect_interface(std::string_view descriptor) {
  const auto header = load<std::uint32_t>(&read_bytes(12)[8]);
  if (!wire::is_header(header)) {
    throw Error(Status::wrong_interface, "the call does not start with an interface token");
  }
  const auto units = read_units(*this);
  // The usual descriptor is compared on the stack, so that a typed call does not allocate.
  std::array<char, 256> ascii;
  if (units.size() <= 2 * ascii.size() && narrow(units, ascii.data()) &&
      std::string_view(ascii.data(), units.size() / 2) == descriptor) {
    return;
  }
  if (const std::string named = to_utf8(units); named != descriptor) {
    throw Error(Status::wrong_interface,
                "the call is for " + named + ", but the object is " + std::string(descriptor));
  }
}

}  // namespace trihop
