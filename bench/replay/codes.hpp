#pragma once

#include "trihop/object.hpp"

/// The methods of a replay. They differ by purpose, so that a trace of a replay tells them apart.
namespace trihop::bench::replay::codes {

inline constexpr Code timed = 1;
inline constexpr Code rehearsed = 2;
inline constexpr Code greeting = 3;
inline constexpr Code enrol = 4;
inline constexpr Code look_up = 5;
/// A request starts with its number. An empty one cannot, so the number is added to this code.
inline constexpr Code first_empty = 16;
inline constexpr Code last = 0xffffff;

}  // namespace trihop::bench::replay::codes
