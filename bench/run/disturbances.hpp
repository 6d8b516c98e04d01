#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace trihop::bench {

/// The limit on CPU time of this process's control group, or of those above it.
struct CpuQuota {
  bool limited = false;
  double times_throttled = 0;
};
/// Goes by proc/ and sys/ under `root`, as all of this file does.
CpuQuota cpu_quota(const std::filesystem::path& root);

/// Notices what disturbs timings while it lives.
class DisturbanceWatch {
 public:
  /// `cpus` are those on which the measured processes may run.
  explicit DisturbanceWatch(std::vector<int> cpus, std::filesystem::path root = "/");

  /// Looks for other programs that want the CPUs. Call it while nothing is being measured.
  void look_for_load();

  /// What there was so far, each with its remedy.
  [[nodiscard]] std::vector<std::string> found() const;

 private:
  /// In the scheduler's ticks, of all of `cpus_`.
  struct Ticks {
    double all = 0;
    double stolen = 0;
  };
  [[nodiscard]] Ticks read_ticks() const;

  std::vector<int> cpus_;
  std::filesystem::path root_;
  CpuQuota quota_;
  Ticks ticks_;
  int looks_ = 0;
  int busy_looks_ = 0;
};

}  // namespace trihop::bench
