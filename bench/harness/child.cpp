#include "bench/harness/child.hpp"

#include <fcntl.h>
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstring>

#include "os/file.hpp"
#include "os/poll.hpp"
#include "os/syscall.hpp"

namespace trihop::bench {
namespace {

/// Passes plain data between a parent and its child through a file, whose position they share.
class Mailbox {
 public:
  explicit Mailbox(const Fd& file) : file_(file.get()) {}

  [[nodiscard]] int fd() const { return file_; }
  void rewind() const { ::lseek(fd(), 0, SEEK_SET); }

  template <class T>
  void put(const T& value) const {
    if constexpr (std::is_trivially_copyable_v<T>) {
      put_bytes(&value, sizeof value);
    } else {
      put(value.size());
      put_bytes(value.data(), value.size() * sizeof value[0]);
    }
  }

  template <class T>
  [[nodiscard]] T take() const {
    T value{};
    if constexpr (std::is_trivially_copyable_v<T>) {
      take_bytes(&value, sizeof value);
    } else {
      value.resize(take<std::size_t>());
      take_bytes(value.data(), value.size() * sizeof value[0]);
    }
    return value;
  }

  /// Leaves an error in place of the contents, and returns the exit status that says so.
  [[nodiscard]] int report(const std::exception& error) const {
    const auto* ours = dynamic_cast<const Error*>(&error);
    rewind();
    put(ours != nullptr ? ours->status() : Status::failed);
    put(std::string(error.what()));
    return reported;
  }

  /// Throws what ended a child that did not succeed.
  [[noreturn]] void fail_as(int exit_status) const {
    rewind();
    if (exit_status != reported) {
      throw Error(Status::failed, "a process ended with status " + std::to_string(exit_status));
    }
    const auto status = take<Status>();
    throw Error(status, take<std::string>());
  }

 private:
  static constexpr int reported = 3;

  void put_bytes(const void* data, std::size_t size) const {
    os::write_all(fd(), {static_cast<const char*>(data), size}, "cannot hand over a round");
  }
  void take_bytes(void* data, std::size_t size) const {
    if (::read(fd(), data, size) != static_cast<ssize_t>(size)) {
      throw Error(Status::failed, "a process left an incomplete result");
    }
  }

  int file_;
};

void put_round(const Mailbox& box, const Round& round) {
  box.put(round.operations);
  box.put(round.usage);
  box.put(round.phases.size());
  for (const auto& [name, samples] : round.phases) {
    box.put(name);
    box.put(samples);
  }
  box.put(round.counters.size());
  for (const auto& [name, value] : round.counters) {
    box.put(name);
    box.put(value);
  }
  box.put(round.pairs.size());
  for (const auto& [client, server, samples] : round.pairs) {
    box.put(client);
    box.put(server);
    box.put(samples);
  }
}

Round take_round(const Mailbox& box) {
  Round round;
  round.operations = box.take<double>();
  round.usage = box.take<Usage>();
  round.phases.resize(box.take<std::size_t>());
  for (auto& [name, samples] : round.phases) {
    name = box.take<std::string>();
    samples = box.take<std::vector<double>>();
  }
  for (auto left = box.take<std::size_t>(); left > 0; --left) {
    const auto name = box.take<std::string>();
    round.counters[name] = box.take<double>();
  }
  round.pairs.resize(box.take<std::size_t>());
  for (auto& [client, server, samples] : round.pairs) {
    client = box.take<std::string>();
    server = box.take<std::string>();
    samples = box.take<std::vector<double>>();
  }
  return round;
}

int deliver(const Mailbox& box, const std::function<Round()>& measure) {
  ::prctl(PR_SET_NAME, "client");
  try {
    const Round round = measure();
    box.rewind();
    put_round(box, round);
    return 0;
  } catch (const std::exception& error) {
    return box.report(error);
  }
}

Round collect(const Mailbox& box, os::Process child, std::chrono::nanoseconds patience) {
  const std::optional<int> status = child.wait_until(os::Clock::now() + patience);
  if (!status) {
    throw Error(Status::timed_out, "a round did not end within " +
                                       std::to_string(patience / std::chrono::seconds(1)) + " s");
  }
  if (*status != 0) box.fail_as(*status);
  box.rewind();
  return take_round(box);
}

constexpr std::string_view program_flag = "--round-on-stdin";

}  // namespace

Fd memory_file() {
  return Fd(os::check(::memfd_create("trihop-bench", MFD_CLOEXEC), "cannot make a file in memory"));
}

Spool::Ticket Spool::put(const Round& round) const {
  const Ticket ticket = ::lseek(file_.get(), 0, SEEK_END);
  put_round(Mailbox(file_), round);
  return ticket;
}

Round Spool::get(Ticket ticket) const {
  ::lseek(file_.get(), ticket, SEEK_SET);
  return take_round(Mailbox(file_));
}

Round isolated(const std::function<Round()>& measure, std::chrono::nanoseconds patience) {
  ::malloc_trim(0);  // What earlier rounds left here would make this one's forks dearer.
  const Fd file = memory_file();
  const Mailbox box(file);
  return collect(box, os::Process::fork([&] { return deliver(box, measure); }), patience);
}

Round isolated(const std::filesystem::path& program, const Trial& trial,
               std::chrono::nanoseconds patience) {
  const Fd file = memory_file();
  const Mailbox box(file);
  box.put<Setting>(trial);
  box.put(trial.transport);
  box.rewind();
  const auto redirect = [&] {
    // Standard output is for results, whatever a peer's library thinks.
    ::dup2(box.fd(), STDIN_FILENO);
    ::fcntl(STDIN_FILENO, F_SETFD, 0);
    ::dup2(STDERR_FILENO, STDOUT_FILENO);
  };
  return collect(box, os::Process::spawn({program, std::string(program_flag)}, redirect), patience);
}

int run_as_program(int argc, char** argv, const std::function<Round(const Trial&)>& measure) {
  if (argc != 2 || argv[1] != program_flag) {
    std::fputs("This program is started by `trihop compare` and by `trihop-bench`.\n", stderr);
    return 2;
  }
  const Fd file = Fd::duplicate(STDIN_FILENO);
  const Mailbox box(file);
  return deliver(box, [&] { return measure({box.take<Setting>(), box.take<std::string>()}); });
}

Helper::Helper(std::optional<int> cpu, const std::function<void(const Ready&)>& body,
               const char* name) {
  const Fd file = memory_file();
  const Mailbox box(file);
  const os::Event ready;
  process_ = os::Process::fork([&] {
    ::prctl(PR_SET_NAME, name);
    bool announced = false;
    try {
      pin(cpu);
      body([&] {
        announced = true;
        ready.set();
      });
      return 0;
    } catch (const std::exception& error) {
      if (announced) throw;  // Nobody reads the mailbox any more.
      return box.report(error);
    }
  });
  std::array<pollfd, 2> events{{{ready.fd(), POLLIN, 0}, {process_.fd(), POLLIN, 0}}};
  os::poll_until(events, os::never);
  if (!os::poll_until(ready.fd(), POLLIN, os::Clock::now())) box.fail_as(process_.wait());
}

void allow_all_descriptors() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
}

void sleep_until(os::Instant due) {
  const timespec time = os::to_timespec(due.time_since_epoch());
  while (::clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, nullptr) == EINTR) {
  }
}

void sleep_until_killed() {
  for (;;) ::pause();
}

}  // namespace trihop::bench
