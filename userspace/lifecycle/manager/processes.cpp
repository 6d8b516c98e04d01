#include "lifecycle/manager/processes.hpp"

#include <unistd.h>

#include <algorithm>

namespace trihop::lifecycle {
namespace {

/// Those that do not fit can still be loaded, if the app's uid may enter their folder.
std::string libraries_of(const Package& package) {
  std::set<std::string_view> distinct{package.library};
  for (const ServiceDeclaration& each : package.services) distinct.insert(each.library);
  std::string paths;
  for (const std::string_view path : distinct) {
    if (!path.empty() && paths.size() + path.size() < zygote::room_for_paths) {
      paths.append(path).push_back('\0');
    }
  }
  return paths;
}

}  // namespace

Processes::Processes(std::span<const Package> packages, bool separate_uids, ZygoteSocket& zygote,
                     Pool& pool, Alarm& alarm)
    : packages_(packages),
      separate_uids_(separate_uids),
      own_uid_(::geteuid()),
      libraries_(packages.size()),
      zygote_(zygote),
      pool_(pool),
      alarm_(alarm) {
  if (separate_uids) std::ranges::transform(packages, libraries_.begin(), libraries_of);
}

ProcessRecord& Processes::obtain(const Component& component) {
  const ServiceDeclaration& service = component.service;
  if (!service.isolated) {
    const auto known = by_name_.find({&component.package, service.process});
    if (known != by_name_.end()) return *known->second;
  }
  const auto package = static_cast<std::uint32_t>(&component.package - packages_.data());
  uid_t uid = own_uid_;
  if (separate_uids_) uid = service.isolated ? free_isolated_uid() : rule::first_app_uid + package;

  std::string name = service.isolated ? service.process + ':' + service.name : service.process;
  const auto [start_seq, pid] =
      pool_.launch({.uid = uid, .name = name, .libraries = libraries_[package]});
  ProcessRecord& process = records_[start_seq];
  process.start_seq = start_seq;
  process.package = &component.package;
  process.name = std::move(name);
  process.uid = uid;
  process.isolated = service.isolated;
  process.spawned = alarm_.now();
  if (pid != 0) set_pid(process, pid);
  if (!service.isolated) by_name_[{process.package, process.name}] = &process;
  alarm_.ring_by(due(process).time);
  return process;
}

/// They are handed out in turn, so that a uid is not reused while its last process is dying.
uid_t Processes::free_isolated_uid() {
  for (uid_t tried = 0; tried < rule::isolated_uids; ++tried) {
    const uid_t uid = rule::first_isolated_uid + isolated_count_++ % rule::isolated_uids;
    const auto has_it = [&](const auto& entry) { return entry.second.uid == uid; };
    if (std::ranges::none_of(records_, has_it)) return uid;
  }
  throw Error(Status::illegal_state, "all uids for isolated processes are in use");
}

ProcessRecord* Processes::find(std::int64_t start_seq) {
  const auto found = records_.find(start_seq);
  return found != records_.end() ? &found->second : nullptr;
}

void Processes::set_pid(ProcessRecord& process, pid_t pid) {
  process.pid = pid;
  by_pid_[pid] = &process;
}

void Processes::remove(ProcessRecord& process) {
  cut_off(process);
  if (!process.isolated) by_name_.erase({process.package, process.name});
  // The pid may have gone to a newer process already.
  const auto filed = by_pid_.find(process.pid);
  if (filed != by_pid_.end() && filed->second == &process) by_pid_.erase(filed);
  records_.erase(records_.find(process.start_seq));
  pool_.refill_soon();
}

void Processes::cut_off(ProcessRecord& process) {
  if (!std::exchange(process.unreachable, true)) zygote_.kill(process.start_seq);
}

Caller Processes::identify(const Identity& identity) const {
  // By pid first, so that the rules also hold where all apps have to share one uid. A pooled
  // app once had the manager's uid, and must never get that uid's rights.
  const auto app = by_pid_.find(identity.pid);
  if (app != by_pid_.end() && (app->second->uid == identity.uid || identity.uid == own_uid_)) {
    return {.package = app->second->package, .isolated = app->second->isolated, .background = true};
  }
  if (identity.uid == 0 || identity.uid == own_uid_) return {.privileged = true};
  if (!separate_uids_) return {};
  if (const uid_t index = identity.uid - rule::first_app_uid; index < packages_.size()) {
    return {.package = &packages_[index], .background = true};
  }
  return {.isolated = identity.uid - rule::first_isolated_uid < rule::isolated_uids};
}

void Processes::expect(const ServiceRecord& service, Callback callback) {
  const os::Instant now = alarm_.now();
  service.process->executing.push_back({service.token, callback, now, service.limit});
  alarm_.ring_by(now + service.limit);
}

void Processes::answered(ProcessRecord& process, const Token& token, Callback callback) {
  // Not always the first: an answer that waits for a reply can overtake one-way ones.
  const auto found = std::ranges::find_if(process.executing, [&](const Execution& each) {
    return each.token.get() == &token && each.callback == callback;
  });
  if (found == process.executing.end()) {
    throw Error(Status::illegal_state, token.component.name + " answered what was not asked");
  }
  process.executing.erase(found);
  if (!process.executing.empty()) process.last_answer = alarm_.now();
}

Processes::Due Processes::due(const ProcessRecord& process) {
  if (!process.thread) return {process.spawned + rule::attach_limit, nullptr};
  Due first{os::never, nullptr};
  for (const Execution& each : process.executing) {
    const os::Instant time = std::max(each.asked, process.last_answer) + each.limit;
    if (time < first.time) first = {time, &each};
  }
  return first;
}

std::vector<std::int64_t> Processes::all() const {
  std::vector<std::int64_t> numbers;
  numbers.reserve(records_.size());
  for (const auto& [seq, process] : records_) numbers.push_back(seq);
  return numbers;
}

void Processes::dump(Dump& into) const {
  into.pool = pool_.pids();
  for (const auto& [seq, process] : records_) {
    into.processes.push_back({.name = process.name,
                              .pid = process.pid,
                              .uid = process.uid,
                              .start_seq = seq,
                              .attached = static_cast<bool>(process.thread),
                              .isolated = process.isolated,
                              .executing = static_cast<std::int32_t>(process.executing.size())});
  }
}

}  // namespace trihop::lifecycle
