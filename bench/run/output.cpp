#include "bench/run/output.hpp"

#include <unistd.h>

#include <algorithm>
#include <ctime>

#include "bench/harness/proc.hpp"
#include "bench/report/report.hpp"
#include "bench/results/csv.hpp"
#include "bench/results/json.hpp"
#include "os/file.hpp"
#include "trihop/error.hpp"
#include "trihop/fd.hpp"

namespace trihop::bench {
namespace {

namespace fs = std::filesystem;

void stamp(Run& run) {
  run.command = proc::read("/proc/self/cmdline");
  std::ranges::replace(run.command, '\0', ' ');
  run.command = "trihop" + run.command.substr(run.command.find(' '));
  run.command.pop_back();
  const std::time_t now = std::time(nullptr);
  std::tm utc{};
  run.date.resize(32);
  run.date.resize(
      std::strftime(run.date.data(), run.date.size(), "%FT%TZ", ::gmtime_r(&now, &utc)));
}

fs::path subfolder_of(const Profiled& profile, const std::vector<Machine>& machines) {
  if (machines.size() == 1) return profile.workload;
  std::string name = profile.kernel;
  if (std::ranges::count(machines, name, &Machine::kernel) > 1) name += "-" + profile.mode;
  std::ranges::replace(name, '/', '_');
  return fs::path(name) / profile.workload;
}

}  // namespace

void check_writable(const fs::path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (!error) {
    std::string probe = folder / ".probe-XXXXXX";
    const Fd file(::mkstemp(probe.data()));
    if (file) ::unlink(probe.c_str());
    if (!file) error.assign(errno, std::generic_category());
  }
  for (const char* name : {"results.json", "results.csv", "report.html"}) {
    std::error_code missing;
    if (fs::is_directory(folder / name, missing))
      error = make_error_code(std::errc::is_a_directory);
  }
  if (error) {
    throw Error(Status::bad_value, "cannot write results to '" + folder.string() + "': " +
                                       error.message() + "; choose another folder with --out");
  }
}

fs::path write_files(Findings& findings, const fs::path& folder) {
  Run& run = findings.run;
  stamp(run);
  for (Profiled& profile : run.profiles) profile.subfolder = subfolder_of(profile, run.machines);
  os::write_file(folder / "results.json", to_json(run));
  os::write_file(folder / "results.csv", to_csv(run));
  if (!findings.samples.empty()) {
    os::write_file(folder / "samples.csv", std::string(samples_header) + findings.samples);
  }
  for (std::size_t index = 0; index < findings.stacks.size(); ++index) {
    const Profiled& profile = run.profiles.at(index);
    const fs::path place = folder / profile.subfolder;
    fs::create_directories(place);
    os::write_file(place / (profile.transport + ".folded"), findings.stacks[index].on_cpu);
    os::write_file(place / (profile.transport + ".offcpu.folded"), findings.stacks[index].off_cpu);
  }
  return report::write(run, folder);
}

}  // namespace trihop::bench
