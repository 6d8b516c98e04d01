#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

/// What /proc and /sys say.
namespace trihop::bench::proc {

/// A file without its last newline; empty if it cannot be read.
std::string read(const std::filesystem::path& path);

/// What follows the colon in the line of `text` that starts with `key`; empty without such a line.
std::string field(std::string_view text, std::string_view key);
/// The same as a number; 0 without one.
double number(std::string_view text, std::string_view key);

/// The folder of each thread of a process.
std::vector<std::filesystem::path> threads(pid_t pid);

/// How many descriptors a process has open.
std::size_t descriptors(pid_t pid);

/// The anonymous and shared memory that a process has resident, in bytes. Program text is left out.
double resident_bytes(pid_t pid);

/// How many inter-processor interrupts the text of /proc/interrupts counts.
double ipis(std::string_view interrupts);

}  // namespace trihop::bench::proc
