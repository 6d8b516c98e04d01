#include "ebpf/trace/tracer.hpp"

#include <fmt/core.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>

#include "ebpf/common/loader.hpp"
#include "ebpf/trace/analysis/matcher.hpp"
#include "ebpf/trace/output/output.hpp"
#include "ebpf/trace/recorder.hpp"
#include "os/file.hpp"
#include "os/poll.hpp"
#include "os/process.hpp"
#include "trihop/object.hpp"

namespace trihop::trace {
namespace {

using namespace std::chrono_literals;

constexpr auto read_interval = 20ms;
constexpr auto time_to_settle = 300ms;
constexpr auto time_to_end = 2s;

// While one lives, the signals that end a trace arrive on a descriptor.
class Interrupts {
 public:
  Interrupts() {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    struct sigaction hangup{};
    sigaction(SIGHUP, nullptr, &hangup);
    if (hangup.sa_handler != SIG_IGN) sigaddset(&signals, SIGHUP);  // Respects nohup.
    fd_ = Fd(os::check(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK), "cannot watch signals"));
    sigprocmask(SIG_BLOCK, &signals, &previous_);
  }
  Interrupts(const Interrupts&) = delete;
  Interrupts& operator=(const Interrupts&) = delete;
  ~Interrupts() {
    signalfd_siginfo taken;
    while (::read(fd_.get(), &taken, sizeof taken) > 0) continue;
    restore_mask();
  }

  void restore_mask() const { sigprocmask(SIG_SETMASK, &previous_, nullptr); }
  [[nodiscard]] int fd() const { return fd_.get(); }

 private:
  Fd fd_;
  sigset_t previous_{};
};

bool is_readable(int fd) { return os::poll_until(fd, POLLIN, os::Clock::now()); }

std::vector<Fd> open_processes(const std::vector<pid_t>& pids) {
  std::vector<Fd> processes;
  for (const pid_t pid : pids) {
    if (processes.emplace_back(open_process(pid))) continue;
    if (errno == ESRCH) {
      throw Error(Status::bad_value,
                  fmt::format("there is no process {} in this pid namespace", pid));
    }
    if (errno != EINVAL && errno != ENOENT) os::fail("cannot open a pidfd");
    throw Error(Status::bad_value,
                fmt::format("{} is not a process; if it is a thread, give --pid the Tgid that "
                            "/proc/{}/status shows",
                            pid, pid));
  }
  return processes;
}

void prepare_folder(const std::filesystem::path& folder) {
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (!error && access(folder.c_str(), W_OK | X_OK) != 0) error = {errno, std::generic_category()};
  for (const char* name : {"trace.json", "summary.json"}) {
    if (!error && is_directory(folder / name)) error = make_error_code(std::errc::is_a_directory);
  }
  if (!error) return;
  throw Error(Status::bad_value,
              fmt::format("cannot write the results into {}: {}; choose another folder with --out",
                          folder.string(), error.message()));
}

class Session {
 public:
  Session(const Options& options, Summary& summary, const Interrupts& interrupts)
      : options_(options),
        summary_(summary),
        interrupts_(interrupts),
        matcher_([&summary](const Call& call) { summary.add(call); }),
        recorder_(options, matcher_, [&summary](const std::string& note) {
          fmt::print(stderr, "trihop: {}\n", note);
          if (summary.notes.size() < Summary::max_notes) summary.notes.push_back(note);
        }) {}

  void trace(const std::vector<Fd>& processes) {
    recorder_.start(options_);
    const os::Instant deadline = options_.duration ? within(*options_.duration) : os::never;
    if (options_.command.empty()) {
      fmt::print(stderr, "trihop: tracing; Ctrl-C ends it\n");
      const bool all_ended =
          !processes.empty() && std::ranges::all_of(processes, [&](const Fd& fd) {
            return record_until_readable(fd.get(), deadline);
          });
      if (processes.empty()) record_until_readable(-1, deadline);
      if (all_ended) settle();
      finish();
      return;
    }
    os::Process command = start_command();
    if (record_until_readable(command.fd(), deadline) && !is_readable(interrupts_.fd())) {
      summary_.command_status = command.wait();
      settle();
      finish();
    } else {
      finish();
      end_command();
    }
  }

 private:
  os::Process start_command() {
    try {
      return os::Process::spawn(options_.command, [&] {
        recorder_.adopt_command();
        interrupts_.restore_mask();
        if (options_.prepare_command) options_.prepare_command();
      });
    } catch (const Error& error) {
      throw Error(Status::bad_value, error.what());
    }
  }

  // False if the deadline or a signal came first.
  bool record_until_readable(int fd, os::Instant deadline) {
    std::array<pollfd, 3> fds{
        {{fd, POLLIN, 0}, {interrupts_.fd(), POLLIN, 0}, {recorder_.fd(), POLLIN, 0}}};
    for (;;) {
      const bool behind = recorder_.read();
      os::poll_until(fds, std::min(deadline, os::Clock::now() + (behind ? 0ms : read_interval)));
      if (fds[0].revents != 0) return true;
      if (fds[1].revents != 0 || os::passed(deadline)) return false;
    }
  }

  // One-way calls can outlive their sender, so wait for as long as the open calls get fewer.
  void settle() {
    recorder_.read();
    for (std::size_t before = SIZE_MAX; matcher_.open_calls() < before;) {
      before = matcher_.open_calls();
      if (before == 0) return;
      record_until_readable(-1, within(time_to_settle));
    }
  }

  void finish() {
    const std::uint64_t lost = recorder_.stop();
    matcher_.finish();
    summary_.unmatched += matcher_.stray_steps();
    summary_.add_dropped(lost);
  }

  // An interrupted trace leaves nothing of its command behind.
  void end_command() {
    for (const int signal : {SIGTERM, SIGKILL}) {
      std::vector<Fd> family;
      for (const pid_t pid : recorder_.command_family()) {
        Fd process = open_process(pid);
        if (!process) continue;
        syscall(SYS_pidfd_send_signal, process.get(), signal, nullptr, 0);
        family.push_back(std::move(process));
      }
      const os::Instant deadline = within(time_to_end);
      for (const Fd& process : family) os::poll_until(process.get(), POLLIN, deadline);
    }
  }

  const Options& options_;
  Summary& summary_;
  const Interrupts& interrupts_;
  Matcher matcher_;
  Recorder recorder_;
};

}  // namespace

void run(const Options& options) {
  if (options.command.empty() && options.pids.empty() && !options.all) {
    throw Error(Status::bad_value, "nothing to trace: give -- COMMAND, --pid P or --all");
  }
  const std::vector<Fd> processes = open_processes(options.pids);
  if (const auto reason = ebpf::obstacle()) {
    throw Error(Status::unsupported,
                *reason +
                    ". Nothing can be traced here; `trihop compare` and `trihop start` still "
                    "work, and so does `trihop vm -- trihop trace -- COMMAND`");
  }
  prepare_folder(options.out);

  Summary summary(options.timeline_calls);
  utsname system{};
  uname(&system);
  summary.kernel = system.release;
  if (const char* mode = std::getenv("TRIHOP_VM_MODE")) summary.mode = mode;

  const Interrupts interrupts;
  Session(options, summary, interrupts).trace(processes);
  os::write_file(options.out / "trace.json", timeline_json(summary));
  os::write_file(options.out / "summary.json", summary_json(summary));
  os::write_all(STDOUT_FILENO, summary_text(summary), "cannot print the summary");
  fmt::print(stderr, "trihop: wrote summary.json and trace.json in {}\n", options.out.string());
  if (summary.command_status.value_or(0) != 0) {
    throw Error(Status::failed, fmt::format("{} ended with status {}", options.command[0],
                                            *summary.command_status));
  }
}

}  // namespace trihop::trace
