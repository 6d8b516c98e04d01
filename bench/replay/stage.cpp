#include "bench/replay/stage.hpp"

#include <sys/resource.h>

#include <cstdio>
#include <cstdlib>

#include "bench/harness/meter.hpp"

namespace trihop::bench::replay {

Cost Cost::so_far() {
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  return {own_usage(), static_cast<double>(usage.ru_minflt + usage.ru_majflt)};
}

Stage::Stage(const Script& script, std::size_t passes)
    : stamps((passes + 1) * script.cues.size()), costs(script.roles.size()), script_(&script) {}

void Stage::begin(Step step, std::size_t arrivals, os::Instant origin) const {
  ended_.reset();
  board_->origin = origin;
  board_->pending = arrivals;
  begun_.at(static_cast<std::size_t>(step)).set();
}

void Stage::await_end(std::span<os::Process> processes) const {
  std::vector<pollfd> events{{ended_.fd(), POLLIN, 0}};
  for (const os::Process& process : processes) events.push_back({process.fd(), POLLIN, 0});
  os::poll_until(events, os::never);
  for (std::size_t index = 0; index < processes.size(); ++index) {
    if (events[index + 1].revents == 0) continue;
    // A process that was killed is the cause of whatever its peers have reported since.
    const int exit_status = processes[index].wait();
    if (const Status status = board_->status; status != Status::ok && exit_status == EXIT_FAILURE) {
      throw Error(status, board_->message.data());
    }
    throw Error(Status::failed, "the stand-in for process " +
                                    std::to_string(script_->traffic.processes[index].pid) +
                                    " ended with status " + std::to_string(exit_status));
  }
  // Acquires what the others released as they arrived, such as their stamps.
  if (board_->pending != 0) throw Error(Status::failed, "a call was delivered twice");
}

os::Instant Stage::await(Step step) const {
  os::poll_until(begun_.at(static_cast<std::size_t>(step)).fd(), POLLIN, os::never);
  return board_->origin;
}

void Stage::expect(std::size_t arrivals) const { board_->pending += arrivals; }

void Stage::arrive() const {
  if (--board_->pending == 0) ended_.set();
}

void Stage::fail(const std::exception& error) const {
  if (board_->failing.test_and_set()) sleep_until_killed();
  std::snprintf(board_->message.data(), board_->message.size(), "%s", error.what());
  const auto* ours = dynamic_cast<const Error*>(&error);
  board_->status = ours != nullptr ? ours->status() : Status::failed;
  std::_Exit(EXIT_FAILURE);
}

void Stage::prefault() const {
  ::madvise(stamps.items().data(), stamps.items().size_bytes(), MADV_POPULATE_WRITE);
}

}  // namespace trihop::bench::replay
