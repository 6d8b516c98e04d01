#include "cli/tour_text.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <map>
#include <span>

#include "bench/workloads/start_phases.hpp"
#include "lifecycle/printable.hpp"

namespace trihop::cli {
namespace {

using lifecycle::Dump;
using lifecycle::printable;
using lifecycle::Step;
using Entry = lifecycle::Journal::Entry;

std::string_view label(Step step) {
  constexpr std::array<std::pair<Step, std::string_view>, lifecycle::step_count> labels{{
      {Step::manager_runs, "starts"},
      {Step::zygote_runs, "starts"},
      {Step::start_sent, "hop1 startService sent"},
      {Step::start_received, "hop1 startService received"},
      {Step::bind_sent, "hop1 bindService sent"},
      {Step::bind_received, "hop1 bindService received"},
      {Step::spawn_sent, "asks for a process for"},
      {Step::spawn_received, "forks"},
      {Step::app_runs, "runs"},
      {Step::app_connects, "connects to the transport"},
      {Step::attach_sent, "hop2 attachApplication sent"},
      {Step::attach_received, "hop2 attachApplication received"},
      {Step::create_sent, "hop3 scheduleCreateService sent"},
      {Step::create_received, "hop3 scheduleCreateService received"},
      {Step::application_on_create, "makes the application object"},
      {Step::stand_in_made, "makes a stand-in for"},
      {Step::on_create, "onCreate"},
      {Step::create_done, "serviceDoneExecuting (create)"},
      {Step::on_start_command, "onStartCommand"},
      {Step::start_done, "serviceDoneExecuting (start)"},
      {Step::on_bind, "onBind"},
      {Step::bind_done, "publishService"},
      {Step::on_service_connected, "onServiceConnected"},
      {Step::on_service_disconnected, "onServiceDisconnected"},
      {Step::stop_sent, "stopService"},
      {Step::unbind_sent, "unbindService"},
      {Step::on_unbind, "onUnbind"},
      {Step::unbind_done, "unbindFinished"},
      {Step::on_rebind, "onRebind"},
      {Step::rebind_done, "serviceDoneExecuting (rebind)"},
      {Step::on_destroy, "onDestroy"},
      {Step::destroy_done, "serviceDoneExecuting (destroy)"},
      {Step::incident, "failure:"},
      {Step::app_reaped, "hears that an app has ended"},
      {Step::refill_sent, "asks the zygote for a pooled process"},
      {Step::app_pooled, "waits in the pool"},
  }};
  static_assert(!labels.back().second.empty(), "a step has no label");
  const auto* found = std::ranges::find(labels, step, [](const auto& each) { return each.first; });
  return found != labels.end() ? found->second : "?";
}

double microseconds(os::Clock::duration duration) {
  return std::chrono::duration<double, std::micro>(duration).count();
}

std::string phases(std::span<const Entry> entries) {
  auto spans = bench::start_phases(entries.front().step == Step::bind_sent);
  std::ranges::rotate(spans, spans.begin() + 1);  // The total comes last.
  std::string out;
  for (const auto& [name, first, last] : spans) {
    const auto from = std::ranges::find(entries, first, &Entry::step);
    const auto to = std::ranges::find(from, entries.end(), last, &Entry::step);
    if (to == entries.end()) continue;
    out += fmt::format("{}{} {:.1f} us", out.empty() ? "" : ", ", name,
                       microseconds(to->time - from->time));
  }
  return out;
}

std::string state_of(const Dump::Service& service) {
  switch (service.state) {
    case Dump::State::pending:
      return "waiting for its process";
    case Dump::State::running:
      return fmt::format("running in pid {}", service.pid);
    case Dump::State::restarting:
      return fmt::format("restarting in {} ms", service.restart_in_ms);
    default:
      return "not running";
  }
}

}  // namespace

std::string timeline_text(const lifecycle::Tour::Report& report) {
  const std::vector<Entry>& all = report.steps;
  std::map<pid_t, std::string_view> roles{{::getpid(), "caller"}};
  for (const Entry& entry : all) {
    if (entry.step == Step::manager_runs) roles[entry.pid] = "manager";
    if (entry.step == Step::zygote_runs) roles[entry.pid] = "zygote";
  }
  const auto first = std::ranges::find_if(all, [](const Entry& entry) {
    return entry.step == Step::start_sent || entry.step == Step::bind_sent;
  });
  if (first == all.end()) return {};

  const std::span shown(first, all.end());
  std::string out = fmt::format("{:>12} {:>8}  {:8} {}\n", "time (us)", "pid", "process", "step");
  for (const Entry& entry : shown) {
    const std::string_view role = roles.emplace(entry.pid, "app").first->second;
    out += fmt::format("{:12.1f} {:8}  {:8} {}{}{}\n", microseconds(entry.time - first->time),
                       entry.pid, role, label(entry.step), entry.subject.empty() ? "" : "  ",
                       printable(entry.subject));
  }
  if (report.steps_missing) out += "The timeline is full; later steps are missing.\n";
  return out + '\n' + phases(shown) + '\n';
}

std::string object_text(const lifecycle::Tour::BoundObject& object) {
  using State = lifecycle::Tour::BoundObject::State;
  if (object.state == State::null) return "onBind returned null.\n";
  const std::string text = printable(object.text);
  return object.state == State::answers
             ? fmt::format("The bound object answers, with the interface \"{}\".\n", text)
             : fmt::format("The bound object does not answer: {}\n", text);
}

std::string dump_text(const Dump& dump) {
  std::string out = fmt::format("Processes ({}):\n", dump.processes.size());
  for (const Dump::Process& each : dump.processes) {
    out += fmt::format("  {}\n    pid={} uid={} startSeq={} attached={} isolated={} executing={}\n",
                       printable(each.name), each.pid, each.uid, each.start_seq, each.attached,
                       each.isolated, each.executing);
  }
  if (!dump.pool.empty()) out += fmt::format("Pool ({}):\n", dump.pool.size());
  for (const std::int32_t pid : dump.pool) out += fmt::format("  pid={}\n", pid);
  out += fmt::format("Services ({}):\n", dump.services.size());
  for (const Dump::Service& each : dump.services) {
    out += fmt::format(
        "  {}: {}\n    started={} lastStartId={} pendingStarts={} deliveredStarts={} crashes={}\n",
        printable(each.component), state_of(each), each.started, each.last_start_id,
        each.pending_starts, each.delivered_starts, each.crashes);
    for (const Dump::Binding& binding : each.bindings) {
      out += fmt::format("    binding action=\"{}\" clients={} published={}\n",
                         printable(binding.action), binding.clients, binding.published);
    }
  }
  if (!dump.incidents.empty()) out += "Incidents:\n";
  for (const std::string& incident : dump.incidents) out += "  " + printable(incident) + '\n';
  return out;
}

}  // namespace trihop::cli
