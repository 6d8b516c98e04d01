#pragma once

#include <sys/resource.h>

#include "tests/support/scenario.hpp"

namespace trihop::test {

/// A new pair of processes has only a socket. One that has talked has a lane, and perhaps a stream.
enum class Pair : bool { fresh, warm };

/// A code that handlers must ignore.
inline constexpr Code small_talk = 99;

/// Returns `object`, once this process has talked to it as much as `pair` asks for.
Ref acquaint(Ref object, Pair pair);

/// Sets a soft limit.
void limit(int resource, rlim_t value);
/// Gives up root. The real uid differs, to show that the effective one counts.
void become(uid_t uid);
/// The message of the `Error` that `action` throws, which must have `status`.
std::string complaint(Status status, const std::function<void()>& action);

}  // namespace trihop::test

/// Defines a scenario for each kind of `Pair`, with a `Pair pair` beside the `World& world`.
#define FRESH_AND_WARM(Suite, Name, ...)                                             \
  void Suite##Name(World& world, Pair pair);                                         \
  SCENARIO(Suite, Name##WhenFresh, __VA_ARGS__) { Suite##Name(world, Pair::fresh); } \
  SCENARIO(Suite, Name##WhenWarm, __VA_ARGS__) { Suite##Name(world, Pair::warm); }   \
  void Suite##Name(World& world, Pair pair)
