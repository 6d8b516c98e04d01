#pragma once

#include "trihop/codec.hpp"
#include "trihop/service.hpp"

namespace trihop {

/// A parcelable, except that what follows the known fields is refused instead of skipped: it could
/// be a descriptor, which the manager must not hold for a process that may never start.
template <>
struct Codec<Intent> {
  static constexpr std::int32_t null = 0;
  static constexpr std::size_t max_size = std::size_t{64} << 10;
  static void write(Parcel& parcel, const Intent& intent);
  static Intent read(Reader& reader);
};

}  // namespace trihop
