#pragma once

#include <sys/types.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace trihop::trace {

/// What to trace: at least one of `command`, `pids` and `all`.
struct Options {
  std::vector<std::string> command;
  std::function<void()> prepare_command;  ///< Runs last in the child that becomes the command.
  std::vector<pid_t> pids;
  bool all = false;
  std::optional<std::chrono::nanoseconds> duration;
  bool probes = true;                  ///< Whether to attach the library's USDT probes.
  std::uint32_t buffer_mib = 32;       ///< A power of two.
  std::size_t timeline_calls = 10000;  ///< How many calls trace.json shows, besides the slowest.
  std::filesystem::path out = "trace";
};

/// Traces until the command has ended, or without one, all of `pids`; or for `duration`; or until
/// SIGINT, SIGTERM or SIGHUP. Then writes trace.json and summary.json, and prints the summary.
/// Throws if the command failed, but only after that.
void run(const Options& options);

}  // namespace trihop::trace
