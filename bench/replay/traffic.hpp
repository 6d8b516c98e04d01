#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

/// Traces in, traffic out. docs/replay.md has the method.
namespace trihop::bench::replay {

/// In place of an index or a size.
inline constexpr std::uint32_t none = UINT32_MAX;

/// Stand in for sizes that a trace lacks. They are the medians of a Pixel 6a.
inline constexpr std::uint32_t assumed_size = 116;
inline constexpr std::uint32_t assumed_reply_size = 8;

struct Call {
  std::chrono::nanoseconds time{};  ///< Since the first call.
  std::uint32_t client = 0;         ///< An index into `Traffic::processes`, like `server`.
  std::uint32_t server = 0;
  std::uint32_t thread = 0;     ///< The client's calling threads are numbered from 0.
  std::uint32_t object = 0;     ///< So are the server's objects.
  std::uint32_t parent = none;  ///< The earlier call whose handler makes this one, on any thread.
  std::uint32_t size = none;    ///< Bytes, like `reply_size`.
  std::uint32_t reply_size = none;
  bool oneway = false;
  bool answered = false;  ///< The trace has its reply.
  std::uint16_t padding = 0;

  bool operator==(const Call&) const = default;
};

struct Process {
  std::string name;  ///< May be empty, or the same as another's.
  std::uint32_t pid = 0;

  bool operator==(const Process&) const = default;
};

struct Traffic {
  std::vector<Process> processes;
  std::vector<Call> calls;  ///< In the order of their times.

  [[nodiscard]] std::chrono::nanoseconds length() const {
    return calls.empty() ? std::chrono::nanoseconds{} : calls.back().time;
  }
  bool operator==(const Traffic&) const = default;
};

/// What `trihop replay` hands to its rounds, here or in a guest.
struct Job {
  Traffic traffic;
  bool first_contact = false;
};

/// The bytes are for this same version of trihop, and are trusted.
std::string pack(const Job& job);
Job unpack(std::string_view bytes);

/// The JSON object of `trihop replay --describe`.
std::string describe(const Traffic& traffic);

}  // namespace trihop::bench::replay
