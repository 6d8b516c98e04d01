// The guest's first process: sets the system up, runs the command, and relays its streams.

#include <elf.h>
#include <fcntl.h>
#include <sys/reboot.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <csignal>
#include <cstdio>
#include <cstring>

#include "os/file.hpp"
#include "os/poll.hpp"
#include "os/process.hpp"
#include "os/syscall.hpp"
#include "vm/guest/system.hpp"
#include "vm/protocol.hpp"

namespace trihop::vm {
namespace {

using Words = std::vector<std::string>;

Words read_words(const char* file) { return split_words(os::read_file(file)); }

struct Job {
  Words command = read_words(job::command);
  Words environment = read_words(job::environment);
  std::string folder = read_words(job::folder).at(0);
  bool is_foreign = !read_words(job::sysroot).empty();
};

/// `execvp` would hand such a file to the shell, as a script.
bool is_foreign_program(const std::string& name) {
  const auto header_of = [](const char* file) {
    Elf64_Ehdr header{};
    const Fd fd(::open(file, O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    return ::read(fd.get(), &header, sizeof header) > 0 ? header : Elf64_Ehdr{};
  };
  const Elf64_Ehdr header = header_of(name.c_str());
  return name.contains('/') && std::memcmp(header.e_ident, ELFMAG, SELFMAG) == 0 &&
         header.e_machine != header_of("/proc/self/exe").e_machine;
}

/// Replaces this process with the command, or returns the status that a shell would.
int execute(Job& job) {
  sigset_t none;
  sigemptyset(&none);
  ::sigprocmask(SIG_SETMASK, &none, nullptr);
  ::setsid();
  os::check(::chdir(job.folder.c_str()), "cannot enter " + job.folder);
  ::clearenv();
  for (std::string& variable : job.environment) ::putenv(variable.data());
  std::vector<char*> argv;
  argv.reserve(job.command.size() + 1);
  for (std::string& word : job.command) argv.push_back(word.data());
  argv.push_back(nullptr);
  if (job.is_foreign && is_foreign_program(job.command[0])) {
    std::fprintf(stderr, "trihop: cannot run %s: it was built for another architecture\n", argv[0]);
    return 126;
  }
  ::execvp(argv[0], argv.data());
  const int error = errno;
  std::fprintf(stderr, "trihop: cannot run %s: %s\n", argv[0], std::strerror(error));
  return error == ENOENT ? 127 : 126;
}

class Supervisor {
 public:
  Supervisor(Job job, Port port) : port_(std::move(port)) {
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGCHLD);
    deaths_ = Fd(os::check(::signalfd(-1, &blocked, SFD_CLOEXEC), "cannot make a signalfd"));
    sigaddset(&blocked, SIGPIPE);
    ::sigprocmask(SIG_BLOCK, &blocked, nullptr);

    os::Pipe input;
    os::Pipe output;
    os::Pipe error;
    command_ = os::Process::fork([&] {
      ::dup2(input.read_end.get(), STDIN_FILENO);
      ::dup2(output.write_end.get(), STDOUT_FILENO);
      ::dup2(error.write_end.get(), STDERR_FILENO);
      return execute(job);
    });
    input_ = std::move(input.write_end);
    output_ = std::move(output.read_end);
    error_ = std::move(error.read_end);
  }

  void run() {
    port_.send(Kind::want_input);
    while (!status_ || output_.get() >= 0 || error_.get() >= 0) {
      std::array<pollfd, 5> fds{{{output_.get(), POLLIN, 0},
                                 {error_.get(), POLLIN, 0},
                                 {deaths_.get(), POLLIN, 0},
                                 {port_.fd(), POLLIN, 0},
                                 {unread_.empty() ? -1 : input_.get(), POLLOUT, 0}}};
      os::poll_until(fds, os::never);
      if (fds[0].revents != 0) forward(output_, Kind::output);
      if (fds[1].revents != 0) forward(error_, Kind::error);
      if (fds[2].revents != 0) reap();
      if (fds[3].revents != 0) obey_host();
      if (fds[4].revents != 0) feed();
    }
    ::sync();
    port_.send(Kind::exited, std::to_string(*status_));
  }

 private:
  void forward(Fd& stream, Kind kind) {
    const std::string bytes = read_some(stream.get());
    if (bytes.empty()) {
      stream = {};
    } else {
      port_.send(kind, bytes);
    }
  }

  void reap() {
    read_some(deaths_.get());
    int raw = 0;
    for (pid_t pid = 0; (pid = ::waitpid(-1, &raw, WNOHANG)) > 0;) {
      if (pid != command_.pid()) continue;
      status_ = WIFEXITED(raw) ? WEXITSTATUS(raw) : 128 + WTERMSIG(raw);
      end_all();
    }
  }

  /// Ends what the command left running, which would hold its streams open.
  static void end_all() {
    // That signals every process there is, which is meant for a guest alone.
    if (::getpid() == 1) ::kill(-1, SIGKILL);
  }

  void obey_host() {
    port_.receive();
    while (auto frame = port_.next()) {
      if (frame->kind == Kind::give_up) {
        log_tasks();
        end_all();
      } else if (frame->body.empty()) {
        input_ = {};
      } else {
        unread_ = std::move(frame->body);
      }
    }
  }

  void feed() {
    // A pipe that polls as writable takes this much without blocking.
    const auto size = std::min<std::size_t>(unread_.size(), PIPE_BUF);
    const auto count = ::write(input_.get(), unread_.data(), size);
    if (count < 0) {
      input_ = {};
    } else if (unread_.erase(0, count).empty()) {
      port_.send(Kind::want_input);
    }
  }

  Port port_;
  os::Process command_;
  Fd deaths_;
  Fd input_;
  Fd output_;
  Fd error_;
  std::string unread_;
  std::optional<int> status_;
};

void boot() {
  ::umask(022);
  const rlimit descriptors{.rlim_cur = 1024, .rlim_max = 524288};  // As under systemd.
  ::setrlimit(RLIMIT_NOFILE, &descriptors);
  Job job;
  set_up_system({.modules = read_words(job::modules),
                 .writable = read_words(job::writable),
                 .sysroot = read_words(job::sysroot)});
  const Fd device = open_port();
  Port port(device.get());
  port.send(Kind::ready);
  while (!port.next()) {
    if (!port.receive()) throw Error(Status::failed, "the host has gone");
  }
  // Work that the boot has left for later would be counted as the command's. With counted time,
  // sleeping costs nothing.
  if (std::ranges::count(job.environment, std::string(mode_variable) + "=counted") > 0) ::sleep(5);
  Supervisor supervisor(std::move(job), std::move(port));
  supervisor.run();
  for (;;) ::pause();  // The host stops QEMU once it has read everything.
}

}  // namespace
}  // namespace trihop::vm

int main() {
  if (::getpid() != 1) {
    std::fputs("This is the first process of a guest; use `trihop vm`.\n", stderr);
    return 2;
  }
  try {
    trihop::vm::boot();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s%s\n", std::string(trihop::vm::init_failure).c_str(), error.what());
  }
  ::tcdrain(STDERR_FILENO);
  ::reboot(RB_AUTOBOOT);
}
