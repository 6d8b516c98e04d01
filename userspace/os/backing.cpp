#include "os/backing.hpp"

#include <fcntl.h>
#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <optional>
#include <string>

#include "os/file.hpp"
#include "os/syscall.hpp"

namespace trihop::os {
namespace {

/// Below this, reading the limits would cost a noticeable part of what the pages do.
constexpr std::size_t worth_asking = 4 << 20;

[[noreturn]] void refuse_memory(std::size_t size, const std::string& why) {
  throw Error(Status::busy,
              "cannot have " + std::to_string(size) + " bytes of shared memory: " + why);
}

/// With a line end in front, so that every line follows one. Nothing else if there is no such file.
std::string lines_of(const std::string& path) {
  try {
    return "\n" + read_file(path);
  } catch (const Error&) {
    return "\n";
  }
}

/// The rest of the line in which `key` stands.
std::optional<std::string_view> text_after(std::string_view text, std::string_view key) {
  const std::size_t at = text.find(key);
  if (at == std::string_view::npos) return std::nullopt;
  text.remove_prefix(at + key.size());
  return text.substr(0, text.find('\n'));
}

std::optional<std::uint64_t> number_after(std::string_view text, std::string_view key) {
  text = text_after(text, key).value_or("");
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  std::uint64_t number = 0;
  if (std::from_chars(text.begin(), text.end(), number).ec != std::errc()) return std::nullopt;
  return number;
}

/// Where a version of control groups keeps a group's limit, and its use that cannot be reclaimed.
struct GroupFiles {
  const char* line;  // In /proc/self/cgroup.
  const char* root;
  const char* limit;
  const char* anonymous;
  const char* shared;
};
constexpr std::array<GroupFiles, 2> group_versions{
    {{"\n0::", "/sys/fs/cgroup", "/memory.max", "\nanon ", "\nshmem "},
     {":memory:", "/sys/fs/cgroup/memory", "/memory.limit_in_bytes", "\ntotal_rss ",
      "\ntotal_shmem "}}};

void check_group(const GroupFiles& files, const std::string& folder, std::size_t size,
                 std::uint64_t free_swap) {
  const auto limit = number_after(lines_of(folder + files.limit), "\n");
  if (!limit) return;
  const std::string use = lines_of(folder + "/memory.stat");
  const std::uint64_t used =
      number_after(use, files.anonymous).value_or(0) + number_after(use, files.shared).value_or(0);
  const auto swap_limit = number_after(lines_of(folder + "/memory.swap.max"), "\n");
  if (used + size > *limit + std::min(free_swap, swap_limit.value_or(free_swap))) {
    refuse_memory(size, "the control group uses " + std::to_string(used) + " of its " +
                            std::to_string(*limit) + "; raise " + folder + files.limit);
  }
}

void check_memory_left(std::size_t size) {
  const std::string system = lines_of("/proc/meminfo");
  const std::uint64_t free_swap = 1024 * number_after(system, "\nSwapFree:").value_or(0);
  if (const auto kib = number_after(system, "\nMemAvailable:");
      kib && size > 1024 * *kib + free_swap) {
    refuse_memory(size, "the system has " + std::to_string(1024 * *kib + free_swap) +
                            " available, swap included");
  }
  const std::string groups = lines_of("/proc/self/cgroup");
  for (const GroupFiles& files : group_versions) {
    for (auto path = text_after(groups, files.line); path;) {
      if (path->ends_with('/')) path->remove_suffix(1);
      check_group(files, files.root + std::string(*path), size, free_swap);
      if (!path->contains('/')) break;
      path = path->substr(0, path->rfind('/'));
    }
  }
}

}  // namespace

void check_file_size_limit(std::size_t size) {
  rlimit limit{};
  if (::getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur) {
    refuse_memory(size, "it counts as a file, and RLIMIT_FSIZE is " +
                            std::to_string(limit.rlim_cur) + "; raise `ulimit -f`");
  }
}

void back(int fd, std::size_t offset, std::size_t size) {
  if (size >= worth_asking) check_memory_left(size);
  // Older kernels undo a whole request at any signal, so a large one might never get through.
  constexpr std::size_t step = 1 << 20;
  for (std::size_t done = 0; done < size; done += step) {
    const auto start = static_cast<off_t>(offset + done);
    const auto length = static_cast<off_t>(std::min(step, size - done));
    if (retry([&] { return ::fallocate(fd, 0, start, length); }) == 0) continue;
    if (errno != ENOSPC && errno != ENOMEM) fail("cannot allocate shared memory");
    refuse_memory(size,
                  "the kernel will commit no more memory; free some, or see CommitLimit in "
                  "/proc/meminfo and vm.overcommit_memory");
  }
}

}  // namespace trihop::os
