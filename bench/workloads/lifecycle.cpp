// Starts of a service.
#include "bench/workloads/stopwatch.hpp"
#include "bench/workloads/workloads.hpp"

namespace trihop::bench::workloads {
namespace {

using State = Stopwatch::State;

Round time(const Trial& trial, Stopwatch::Setup setup) {
  pin(trial.seats.client);
  setup.options = {.transport = trial.transport, .context = trial.context};
  setup.seats = trial.seats;
  Stopwatch stopwatch(setup);
  return time_starts(trial.budget, stopwatch);
}

}  // namespace

Round start_cold(const Trial& trial) { return time(trial, {.state = State::cold}); }
Round start_pooled(const Trial& trial) { return time(trial, {.state = State::pooled}); }
Round start_warm(const Trial& trial) { return time(trial, {.state = State::warm}); }
Round start_running(const Trial& trial) { return time(trial, {.state = State::running}); }
Round bind_cold(const Trial& trial) { return time(trial, {.state = State::cold, .bind = true}); }
Round bind_pooled(const Trial& trial) {
  return time(trial, {.state = State::pooled, .bind = true});
}

Round declared(const Trial& trial) {
  return time(trial, {.state = State::cold, .services = static_cast<std::size_t>(trial.parameter)});
}
Round declared_warm(const Trial& trial) {
  return time(trial, {.state = State::warm, .services = static_cast<std::size_t>(trial.parameter)});
}

}  // namespace trihop::bench::workloads
