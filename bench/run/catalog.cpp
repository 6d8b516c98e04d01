#include "bench/run/catalog.hpp"

#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <thread>

#include "bench/floors/floors.hpp"
#include "bench/harness/child.hpp"
#include "bench/replay/rounds.hpp"
#include "bench/results/results.hpp"
#include "bench/workloads/workloads.hpp"
#include "os/parts.hpp"
#include "transports/table.hpp"
#include "trihop/runtime.hpp"

namespace trihop::bench {
namespace {

using namespace std::chrono_literals;

template <class Item>
[[noreturn]] void fail_unknown(const std::string& what, std::string_view name,
                               const std::vector<Item>& items) {
  std::string known;
  for (const Item& item : items) known += (known.empty() ? "" : ", ") + item.name;
  throw Error(Status::bad_value,
              "unknown " + what + " '" + std::string(name) + "'; choose from " + known);
}

std::filesystem::path path_of(const Contender& peer) { return os::part_path(peer.program); }

Contender transport_named(const std::string& name) {
  Contender transport{.name = name, .spins = name == "shm-spin", .opt_in = name == "uring-batch"};
  if (name == "binder") {
    transport.note =
        "binder is trihop's own client, which is leaner than Android's, so ratios to it are "
        "cautious.";
  } else if (name == "uring-batch") {
    transport.note =
        "uring-batch holds one-way calls back to batch them, and loses them if the sender is "
        "killed.";
  }
  return transport;
}

std::chrono::nanoseconds round_time(const Workload& workload, const Conditions& conditions) {
  using enum Workload::Kind;
  const std::chrono::nanoseconds usual = conditions.budget.time;
  constexpr int least_calls = 20;
  if (workload.kind == traffic) return conditions.traffic_time;
  if (workload.kind == idle) return 1s;
  if (workload.kind == start) return 2 * usual;
  if (workload.kind == local || workload.kind == closed_loop) return usual;
  if (workload.kind == crowd) return (10 + workload.parameter / 8) * usual;
  if (workload.parameter == 0) return 10 * usual;
  return std::max(10 * usual, least_calls * std::chrono::nanoseconds(1s) / workload.parameter);
}

}  // namespace

std::vector<Workload> all_workloads() {
  using enum Workload::Kind;
  namespace run = workloads;
  constexpr std::size_t full = Parcel::max_size;
  constexpr std::size_t nearly_full = full - 1024;  // The payload is not alone in its parcel.
  constexpr std::size_t largest_blob = 256 << 20;
  return {
      {"call", closed_loop, run::call},
      {"oneway", closed_loop, run::oneway},
      {"start-cold", start, run::start_cold},
      {"start-pooled", start, run::start_pooled},
      {"start-warm", start, run::start_warm},
      {"start-running", start, run::start_running},
      {"bind-cold", start, run::bind_cold},
      {"bind-pooled", start, run::bind_pooled},
      {"phone", traffic, replay::phone},
      {"phone-cold", traffic, replay::phone_cold},
      {.name = "replay", .kind = traffic, .measure = replay::traced, .needs_input = true},
      {"declared-N", start, run::declared, full, 2, 100'000},
      {"declared-warm-N", start, run::declared_warm, full, 2, 100'000},
      {"nested", closed_loop, run::nested, nearly_full},
      {"pass-object", closed_loop, run::pass_object, nearly_full},
      {"pass-fd", closed_loop, run::pass_fd, nearly_full},
      {"blob", closed_loop, run::blob, largest_blob},
      {"blob-remap", closed_loop, run::blob_remap, largest_blob},
      {"blob-fresh", closed_loop, run::blob_fresh, largest_blob},
      {"connect", closed_loop, run::connect},
      {"parcel", local, run::parcel, nearly_full},
      {.name = "call-events",
       .kind = closed_loop,
       .measure = run::call_events,
       .obstacle = run::call_events_obstacle},
      {"load-N", open_loop, run::load, full, 1, 10'000'000},
      {"hog", open_loop, run::hog},
      {.name = "hog-rt",
       .kind = open_loop,
       .measure = run::hog_rt,
       .obstacle = run::hog_rt_obstacle},
      {"clients-N", crowd, run::clients, full, 1, 256},
      {"idle-N", idle, run::idle, full, 1, 256},
  };
}

std::vector<Contender> all_contenders() {
  using enum Contender::Kind;
  std::vector<Contender> all;
  for (const std::string& name : transport_names()) all.push_back(transport_named(name));
  Contender schedule{replay::floor_name, floor};
  for (const Workload& workload : all_workloads()) {
    if (workload.kind == Workload::Kind::traffic) schedule.floors[workload.name] = workload.measure;
  }
  all.push_back(schedule);
  const std::string iceoryx = "iceoryx libiceoryx-posh-dev";
  all.insert(all.end(),
             {
                 {"floor-binder", floor, false, {{"call", floors::binder}}},
                 {"floor-spin", floor, true, {{"call", floors::spin}}},
                 {"floor-futex", floor, false, {{"call", floors::futex}}},
                 {"floor-copy", floor, true, {{"call", floors::copy}}},
                 {"floor-start",
                  floor,
                  false,
                  {{"start-cold", floors::start_cold}, {"start-pooled", floors::start_pooled}}},
                 {"iceoryx-poll", peer, true, {}, "peer-iceoryx", iceoryx},
                 {"iceoryx-wait", peer, false, {}, "peer-iceoryx", iceoryx},
                 {"capnp", peer, false, {}, "peer-capnp", "capnproto libcapnp-dev"},
                 {"dbus", peer, false, {}, "peer-dbus", "libsystemd-dev"},
                 {"zeromq", peer, false, {}, "peer-zeromq", "libzmq3-dev"},
             });
  return all;
}

Workload find_workload(std::string_view name) {
  const std::vector<Workload> all = all_workloads();
  const std::size_t stem = name.rfind('-') + 1;
  for (Workload workload : all) {
    if (workload.most_parameter == 0 && workload.name == name) return workload;
  }
  for (Workload workload : all) {
    if (workload.name != std::string(name.substr(0, stem)) + "N") continue;
    const std::string_view digits = name.substr(stem);
    std::from_chars(digits.data(), digits.data() + digits.size(), workload.parameter);
    if (std::to_string(workload.parameter) != digits ||
        workload.parameter < workload.least_parameter ||
        workload.parameter > workload.most_parameter) {
      throw Error(Status::bad_value, "in the workload '" + std::string(name) +
                                         "', N must be from " +
                                         std::to_string(workload.least_parameter) + " to " +
                                         std::to_string(workload.most_parameter));
    }
    workload.name = name;
    return workload;
  }
  fail_unknown("workload", name, all);
}

Contender find_contender(std::string_view name) {
  const std::vector<Contender> all = all_contenders();
  const auto found = std::ranges::find(all, name, &Contender::name);
  if (found == all.end()) fail_unknown("transport", name, all);
  return *found;
}

std::optional<std::string> obstacle(const Contender& contender, const std::string& binder_device) {
  if (contender.kind == Contender::Kind::peer && ::access(path_of(contender).c_str(), X_OK) != 0) {
    return std::string(Skipped::not_built) + "; run scripts/test, or install " +
           contender.packages + " and configure the build again";
  }
  if (contender.uses_binder() && !binder_device.empty()) {
    try {
      const Runtime probe({.transport = "binder", .context = binder_device, .max_threads = 0});
      return std::nullopt;
    } catch (const Error& error) {
      return error.what();
    }
  }
  if (contender.uses_binder()) return transports::obstacle("binder");
  if (contender.kind == Contender::Kind::transport) return transports::obstacle(contender.name);
  return std::nullopt;
}

Round run_round(const Cell& cell, const Conditions& conditions) {
  const Contender& contender = cell.contender;
  Trial trial;
  trial.size = cell.size;
  trial.parameter = cell.workload.parameter;
  trial.seats = seats_for(cell.placement);
  trial.budget = {round_time(cell.workload, conditions), conditions.budget.samples};
  trial.clock_cost = conditions.clock_cost;
  trial.transport = contender.name;
  trial.context = contender.uses_binder() ? conditions.binder_device
                                          : transports::private_context(contender.name);
  trial.input = conditions.input.bytes;

  const auto patience = 2min + 10 * (trial.budget.time + conditions.input.duration);
  if (contender.kind == Contender::Kind::peer) return isolated(path_of(contender), trial, patience);
  const Measure measure = contender.kind == Contender::Kind::floor
                              ? contender.floors.at(cell.workload.name)
                              : cell.workload.measure;
  // The binder driver frees the context some time after the last round's server has died.
  for (const os::Instant limit = os::Clock::now() + 2s;; std::this_thread::sleep_for(5ms)) {
    try {
      return isolated([&] { return measure(trial); }, patience);
    } catch (const Error& error) {
      if (error.status() != Status::already_exists || !contender.uses_binder()) throw;
      if (!os::passed(limit)) continue;
      throw Error(Status::unsupported,
                  "another program is the binder device's context manager; stop it, name a free "
                  "device with --binder-device, or use --kernel 6.12");
    }
  }
}

}  // namespace trihop::bench
