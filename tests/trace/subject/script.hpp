#pragma once

#include <chrono>
#include <cstdint>

/// What trace-subject does. Each scene has a code of its own, so one trace can show them all.
namespace trihop::script {

enum Code : std::uint32_t {
  enroll = 1,  ///< A server hands its object to the director.
  echo,
  notify,  ///< One-way.
  slow,    ///< Its handler sleeps for `delay`.
  block,   ///< Holds a server's only thread for `delay`.
  queued,  ///< Arrives meanwhile.
  warm_up,
  hogged,  ///< A real-time thread holds the server's CPU for `delay`.
  outer,   ///< Its handler calls `inner` on the caller.
  inner,
  refuse,  ///< Its handler throws.
  kill_server,
  kill_caller,
  miss_deadline
};

inline constexpr int echoes = 100;
inline constexpr int notices = 50;
inline constexpr int crowd = 3;
inline constexpr int repeats = 5;  ///< Of each scene from `slow` to `refuse`.
inline constexpr int servers = 3;
inline constexpr std::size_t request_size = 64;
inline constexpr std::size_t reply_size = 32;
inline constexpr std::chrono::milliseconds delay{80};

}  // namespace trihop::script
