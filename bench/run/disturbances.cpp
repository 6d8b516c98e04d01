#include "bench/run/disturbances.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <climits>
#include <sstream>
#include <thread>

#include "bench/harness/proc.hpp"

namespace trihop::bench {
namespace {

namespace fs = std::filesystem;

/// Adds the quota of a group, and those of the groups above it.
void add_quotas(CpuQuota& quota, const fs::path& mount, fs::path group, const char* limit_file) {
  for (;; group = group.parent_path()) {
    const std::string limit = proc::read(mount / group / limit_file);
    if (!limit.empty() && !limit.starts_with("max") && !limit.starts_with('-')) {
      quota.limited = true;
      std::istringstream words(proc::read(mount / group / "cpu.stat"));
      double count = 0;
      for (std::string key; words >> key >> count;) {
        if (key == "nr_throttled") quota.times_throttled += count;
      }
    }
    if (!group.has_relative_path()) return;
  }
}

/// How many threads besides this one want a CPU, throughout a few milliseconds.
int others_running(const fs::path& root) {
  int fewest = INT_MAX;
  for (int look = 0; look < 5 && fewest > 0; ++look) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
    std::istringstream fields(proc::read(root / "proc/loadavg"));
    std::string average;
    int running = 1;
    fields >> average >> average >> average >> running;
    fewest = std::min(fewest, running - 1);
  }
  return fewest;
}

}  // namespace

CpuQuota cpu_quota(const fs::path& root) {
  CpuQuota quota;
  std::istringstream lines(proc::read(root / "proc/self/cgroup"));
  std::string number;
  std::string controllers;
  for (std::string group; std::getline(lines, number, ':') &&
                          std::getline(lines, controllers, ':') && std::getline(lines, group);) {
    const fs::path mount = root / "sys/fs/cgroup" / controllers;
    if (controllers.empty()) {
      add_quotas(quota, mount, fs::path(group).relative_path(), "cpu.max");
    } else if (("," + controllers + ",").contains(",cpu,")) {
      add_quotas(quota, mount, fs::path(group).relative_path(), "cpu.cfs_quota_us");
    }
  }
  return quota;
}

DisturbanceWatch::DisturbanceWatch(std::vector<int> cpus, fs::path root)
    : cpus_(std::move(cpus)),
      root_(std::move(root)),
      quota_(cpu_quota(root_)),
      ticks_(read_ticks()) {}

DisturbanceWatch::Ticks DisturbanceWatch::read_ticks() const {
  constexpr int steal_column = 8;  // Those after it are counted in earlier ones too.
  const std::string stat = proc::read(root_ / "proc/stat");
  Ticks ticks;
  for (const int cpu : cpus_) {
    const std::size_t start = stat.find(fmt::format("\ncpu{} ", cpu));
    if (start == std::string::npos) continue;
    std::istringstream columns(stat.substr(stat.find(' ', start), 256));
    double count = 0;
    for (int column = 1; column <= steal_column && columns >> count; ++column) {
      ticks.all += count;
      if (column == steal_column) ticks.stolen += count;
    }
  }
  return ticks;
}

void DisturbanceWatch::look_for_load() {
  ++looks_;
  if (others_running(root_) > std::max(static_cast<int>(cpus_.size()) - 2, 0)) ++busy_looks_;
}

std::vector<std::string> DisturbanceWatch::found() const {
  std::vector<std::string> list;
  if (const double times = cpu_quota(root_).times_throttled - quota_.times_throttled; times > 0) {
    list.push_back(fmt::format(
        "a CPU quota throttled the run {:.0f} times; lift the control group's cpu.max", times));
  }
  const Ticks now = read_ticks();
  const double stolen = now.stolen - ticks_.stolen;
  const double all = now.all - ticks_.all;
  // A tick or two is rounding.
  if (stolen > 2 && stolen >= all / 100) {
    list.push_back(
        fmt::format("steal time: the hypervisor took {:.0f}% of the CPUs' time; use a quieter host",
                    100 * stolen / all));
  }
  if (busy_looks_ > 0) {
    list.push_back(
        fmt::format("load: other programs kept the CPUs busy at {} of {} checks; stop them",
                    busy_looks_, looks_));
  }
  if (cpus_.size() < 2) {
    list.emplace_back(
        "too few CPUs: both ends and all other programs shared one; allow two or more");
  }
  return list;
}

}  // namespace trihop::bench
