#pragma once

#include "bench/replay/traffic.hpp"

namespace trihop::bench::replay {

/// Traffic, indexed so that a process finds its own share without a search.
struct Script {
  explicit Script(Traffic source);

  /// What is known about a call besides what `Call` says.
  struct Cue {
    std::uint32_t pair = 0;
    std::uint32_t reference = 0;  ///< Its target's place in the pair's `objects`.
    std::uint32_t first_child = none;
    std::uint32_t next_sibling = none;
    std::uint32_t size = 0;  ///< What is really sent, like `reply_size`.
    std::uint32_t reply_size = 0;
    std::chrono::nanoseconds rehearsal_time{};  ///< Its time once long pauses are cut short.
  };

  struct Pair {
    std::uint32_t client = 0;
    std::uint32_t server = 0;
    std::uint32_t place = 0;               ///< In the client's `pairs`.
    std::vector<std::uint32_t> objects{};  ///< Those of the server's that the client calls.
    std::vector<bool> gets_oneway{};       ///< For each of them.
    bool synchronous = false;              ///< Whether any call is.
  };

  /// What one process does.
  struct Role {
    std::vector<std::vector<std::uint32_t>> threads;  ///< The calls of each, but for nested ones.
    std::vector<std::uint32_t> pairs;                 ///< Those in which it is the client.
    std::uint32_t objects = 0;
  };

  Traffic traffic;
  std::vector<Cue> cues;  ///< One for each call.
  std::vector<Pair> pairs;
  std::vector<Role> roles;  ///< One for each process.
  std::size_t threads = 0;  ///< Of all roles.
  std::size_t oneway = 0;
};

}  // namespace trihop::bench::replay
