#include "bench/run/machine.hpp"

#include <sys/utsname.h>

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
      .arch = std::string(vm::name_of(vm::this_arch)),
  };
}

Effort usual_effort(const Machine& machine) {
  using namespace std::chrono_literals;
  // Counts repeat, so few will do. Under emulation it is starting a round that takes the time.
  if (machine.mode == "counted") return {3, {20ms, 500}};
  if (machine.mode == "emulated") return {3, {60ms}};
  return {7, {25ms}};
}

Effort brief_effort(const Machine& machine) {
  using namespace std::chrono_literals;
  // A fifth of the time is the warm-up, and a pair takes some 300 calls to settle.
  if (machine.mode == "counted") return {2, {16ms, 200}};
  if (machine.mode == "emulated") return {2, {40ms}};
  return {5, {10ms}};
}

}  // namespace trihop::bench
