#include "bench/run/machine.hpp"

#include <sys/utsname.h>

#include <climits>
#include <sstream>
#include <thread>

#include "bench/harness/proc.hpp"
#include "bench/harness/sampler.hpp"
#include "vm/vm.hpp"

namespace trihop::bench {

Machine this_machine() {
  utsname system{};
  ::uname(&system);
  const std::string model = proc::field(proc::read("/proc/cpuinfo"), "model name");
  return {
      .kernel = system.release,
      .mode = std::string(vm::name_of(vm::current_mode())),
      .cpu = model.empty() ? system.machine : model,
      .cpus = static_cast<int>(allowed_cpus().size()),
      .clock_source =
          proc::read("/sys/devices/system/clocksource/clocksource0/current_clocksource"),
      .clock_cost = measure_clock_cost(),
      .build_type = TRIHOP_BUILD_TYPE,
      .compiler = TRIHOP_COMPILER,
  };
}

int others_running() {
  int fewest = INT_MAX;
  for (int look = 0; look < 5; ++look) {
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
    std::istringstream fields(proc::read("/proc/loadavg"));
    std::string average;
    int running = 1;
    fields >> average >> average >> average >> running;
    fewest = std::min(fewest, running - 1);
  }
  return fewest;
}

Effort usual_effort(const Machine& machine) {
  using namespace std::chrono_literals;
  // Counts repeat, so few will do. Under emulation it is starting a round that takes the time.
  if (machine.mode == "counted") return {3, {20ms, 500}};
  if (machine.mode == "emulated") return {3, {60ms}};
  return {7, {25ms}};
}

}  // namespace trihop::bench
