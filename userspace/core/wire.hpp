#pragma once

#include <bit>
#include <cstdint>

#include "trihop/dialect.hpp"
#include "trihop/object.hpp"

/// The constants of Android's wire format.
namespace trihop::wire {

static_assert(std::endian::native == std::endian::little, "parcels are little-endian");

inline constexpr Code last_user_code = 0xffffff;
inline constexpr Code ping_code = 0x5f504e47;       // _PNG
inline constexpr Code interface_code = 0x5f4e5446;  // _NTF
inline constexpr Code dump_code = 0x5f444d50;       // _DMP
inline constexpr Code extension_code = 0x5f455854;  // _EXT
inline constexpr Code pid_code = 0x5f504944;        // _PID

/// A ping that holds just this word asks which library serves the object. Others ignore the word.
inline constexpr std::uint32_t library_query = 0x57484f3f;   // WHO?
inline constexpr std::uint32_t library_answer = 0x33484f50;  // 3HOP

inline constexpr std::uint32_t strict_mode_policy = 0x80000000;
inline constexpr std::int32_t no_work_source = -1;
inline constexpr std::uint32_t system_header = 0x53595354;    // SYST
inline constexpr std::uint32_t vendor_header = 0x564e4452;    // VNDR
inline constexpr std::uint32_t host_header = 0x554e4b4e;      // UNKN
inline constexpr std::uint32_t recovery_header = 0x5245434f;  // RECO

constexpr std::uint32_t header_of(AndroidDialect::Build build) {
  using enum AndroidDialect::Build;
  if (build == vendor) return vendor_header;
  if (build == recovery) return recovery_header;
  return build == host ? host_header : system_header;
}

constexpr bool is_header(std::uint32_t word) {
  return word == system_header || word == vendor_header || word == host_header ||
         word == recovery_header;
}

inline constexpr std::uint32_t object_type = 0x73622a85;  // BINDER_TYPE_BINDER
inline constexpr std::uint32_t fd_type = 0x66642a85;      // BINDER_TYPE_FD

/// What follows each object, null ones too: its level, or on Android 12 the level in the top byte
/// and a version in the lowest.
using StabilityWord = std::uint32_t;

constexpr StabilityWord stability_word(Stability level, AndroidDialect dialect = {}) {
  const auto plain = static_cast<StabilityWord>(level);
  return dialect.release == AndroidDialect::Release::android12 ? plain << 24 | 1 : plain;
}

constexpr bool is_android12(StabilityWord word) { return word >> 24 != 0; }

/// Reads either form. A level that Android does not define is `unmarked`.
constexpr Stability stability_in(StabilityWord word) {
  for (const Stability level : {Stability::vendor, Stability::system, Stability::vintf}) {
    if ((is_android12(word) ? word >> 24 : word) == stability_word(level)) return level;
  }
  return Stability::unmarked;
}

/// The room that an object or a descriptor takes in a parcel: the driver's `flat_binder_object`.
struct FlatObject {
  std::uint32_t type;
  std::uint32_t flags;
  std::uint64_t pointer;
  std::uint64_t cookie;
};
static_assert(sizeof(FlatObject) == 24);

}  // namespace trihop::wire
