#include "bench/workloads/stopwatch.hpp"

#include "bench/harness/sampler.hpp"
#include "bench/workloads/start_phases.hpp"

namespace trihop::bench {
namespace {

using lifecycle::IManager;
using lifecycle::Step;

constexpr std::chrono::seconds patience{60};
constexpr auto package_name = "dev.trihop.app";  // Short enough for a flame graph's process name.

std::string service_name(std::size_t index) {
  const std::string digits = std::to_string(index);
  return package_name +
         (".Service" + std::string(8 - std::min<std::size_t>(digits.size(), 8), '0')) + digits;
}

std::vector<lifecycle::Package> declare(std::size_t services) {
  if (services < 2) throw Error(Status::bad_value, "a stopwatch needs at least two services");
  std::vector<lifecycle::Package> packages{{.name = package_name}};
  lifecycle::Package& package = packages.front();
  package.services.reserve(services);
  for (std::size_t index = 0; index < services; ++index) {
    package.services.push_back({.name = service_name(index), .process = package_name});
  }
  return packages;
}

lifecycle::System::Setup system_for(const Stopwatch::Setup& setup,
                                    const lifecycle::Journal& journal) {
  return {.options = setup.options,
          .packages = declare(setup.services),
          .separate_uids = false,  // So that root measures the same work as any other user.
          .pool = setup.state == Stopwatch::State::pooled ? 1U : 0U,
          .observe =
              [&journal, cpu = setup.seats.server](Step step, std::string_view subject) {
                journal.record(step, subject);
                if (step == Step::manager_runs) pin(cpu);
              },
          .journal = &journal,
          .zygote =
              [cpu = setup.seats.client, program = lifecycle::zygote_program(
                                             {.journal = journal.fd(), .options = setup.options})](
                  lifecycle::zygote::Sockets sockets) {
                pin(cpu);
                program(sockets);
              }};
}

struct IdleConnection final : ServiceConnection {
  void on_service_connected(const std::string& /*component*/, const Ref& /*service*/) override {}
};

}  // namespace

Stopwatch::Stopwatch(const Setup& setup)
    : state_(setup.state),
      binds_(setup.bind),
      intent_{.package = package_name, .service = service_name(setup.services - 1)},
      system_(system_for(setup, journal_)),
      runtime_([&] {
        Options options = setup.options;
        options.eager = true;  // The caller is connected long before it starts a service.
        return options;
      }()),
      connection_(std::make_shared<IdleConnection>()),
      client_(Remote<IManager>(runtime_.context_object()), looper_, journal_.observer()) {
  if (state_ == State::pooled) await(Step::app_pooled);
  find_apps();
}

StartSample Stopwatch::sample() {
  prepare();
  settle();
  std::vector<pid_t> involved = pids();
  const double cpu_before = cpu_time(involved);
  binds_ ? bind() : start();
  if (state_ == State::pooled) await(Step::app_pooled);  // The refill is part of the price.
  settle();

  StartSample sample{.cpu = cpu_time(involved) - cpu_before};
  const auto spans = start_phases(binds_);
  for (const auto& [name, first, last] :
       std::span(spans).first(needs_process() ? spans.size() : 1)) {
    sample.phases.emplace_back(name, between(first, last));
  }
  if (!needs_process()) return sample;

  double rest = 2 * sample.phases.front().second;
  for (const auto& [name, time] : sample.phases) rest -= time;
  sample.phases.emplace_back("remainder", rest);
  if (state_ == State::pooled) {
    sample.counters["refill"] = between(Step::refill_sent, Step::app_pooled);
  }
  find_apps();
  sample.cpu += cpu_time_of(state_ == State::pooled ? pooled_.value() : app_.value());
  return sample;
}

std::vector<pid_t> Stopwatch::pids() const {
  std::vector<pid_t> all{system_.manager_pid(), system_.zygote_pid()};
  for (const auto& pid : {app_, pooled_}) {
    if (pid) all.push_back(*pid);
  }
  return all;
}

void Stopwatch::prepare() {
  if (needs_process()) {
    if (!std::exchange(app_, {})) return;
    if (binds_) client_.unbind_service(connection_);
    client_.manager().call<&IManager::force_stop_package>(package_name);
    return await(Step::app_reaped);
  }
  if (!app_) {
    start();
    find_apps();
  }
  if (state_ == State::warm) {
    client_.stop_service(intent_);
    await(Step::destroy_done);
  }
}

void Stopwatch::start() {
  journal_.forget_times();
  client_.start_service(intent_);
  await(Step::start_done);
}

void Stopwatch::bind() {
  journal_.forget_times();
  client_.bind_service(intent_, connection_, Bind::auto_create);
  if (!looper_->run_one(within(patience)) || !journal_.taken(Step::on_service_connected)) fail();
}

void Stopwatch::await(Step step) {
  if (!journal_.await(step, within(patience))) fail();
}

void Stopwatch::fail() {
  std::string message = "a timed start did not finish";
  for (const std::string& incident : client_.manager().call<&IManager::dump>().incidents) {
    message += "; " + incident;
  }
  throw Error(Status::failed, message);
}

void Stopwatch::find_apps() {
  const lifecycle::Dump dump = client_.manager().call<&IManager::dump>();
  if (!dump.processes.empty()) app_ = dump.processes.front().pid;
  if (!dump.pool.empty()) pooled_ = dump.pool.front();
}

double Stopwatch::between(Step first, Step last) const {
  return nanoseconds(journal_.time_of(last) - journal_.time_of(first));
}

}  // namespace trihop::bench
