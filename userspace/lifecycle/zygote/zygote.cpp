#include "lifecycle/zygote/zygote.hpp"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstring>

#include "lifecycle/zygote/child.hpp"
#include "os/mapping.hpp"
#include "os/poll.hpp"
#include "os/syscall.hpp"

namespace trihop::lifecycle::zygote {
namespace {

/// `fork` writes to three more pages than `_Fork` does, to repair the locks of threads that the
/// zygote does not have. A sanitizer has some.
pid_t fork_alone() {
#ifdef TRIHOP_SANITIZED
  return ::fork();
#else
  return ::_Fork();
#endif
}

class Zygote {
 public:
  Zygote(Sockets sockets, const Options& options, const Observer& observe)
      : sockets_(sockets), options_(options), observe_(observe) {
    sigset_t child;
    ::sigemptyset(&child);
    ::sigaddset(&child, SIGCHLD);
    ::sigprocmask(SIG_BLOCK, &child, &mask_);
    children_.reserve(16);
    deaths_ = Fd(os::check(::signalfd(-1, &child, SFD_CLOEXEC), "cannot watch for deaths"));
  }
  Zygote(const Zygote&) = delete;
  Zygote& operator=(const Zygote&) = delete;

  ~Zygote() {
    for (const Child& each : children_) ::kill(each.pid, SIGKILL);
    for (const Child& each : children_) os::retry([&] { return ::waitpid(each.pid, nullptr, 0); });
  }

  void run() {
    tell(sockets_.news, {News::Kind::ready, pid_, 0});
    std::array fds{pollfd{.fd = sockets_.requests, .events = POLLIN},
                   pollfd{.fd = deaths_.get(), .events = POLLIN}};
    for (;;) {
      os::poll_until(fds, os::never);
      if (fds[1].revents != 0) reap();
      if (fds[0].revents != 0 && !take_request()) return;
    }
  }

 private:
  struct Child {
    std::int64_t start_seq;
    pid_t pid;
  };

  void reap() {
    signalfd_siginfo signal{};
    os::retry([&] { return ::read(deaths_.get(), &signal, sizeof signal); });
    int status = 0;
    for (pid_t pid = 0; (pid = ::waitpid(-1, &status, WNOHANG)) > 0;) {
      const auto child = std::ranges::find(children_, pid, &Child::pid);
      if (child == children_.end()) continue;
      const int shown = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
      tell(sockets_.news, {News::Kind::ended, shown, child->start_seq});
      children_.erase(child);
    }
  }

  /// False if the manager has gone.
  bool take_request() {
    Packet packet;
    if (!packet.receive(sockets_.requests, *room_)) return false;
    if (packet.request.kind == Request::Kind::kill) {
      const auto child = std::ranges::find(children_, packet.request.start_seq, &Child::start_seq);
      if (child != children_.end()) ::kill(child->pid, SIGKILL);
    } else {
      spawn(packet);
    }
    // The next app inherits this memory.
    ::explicit_bzero(&packet.request, sizeof packet.request);
    ::explicit_bzero(room_->data(), packet.paths.size());
    return true;
  }

  void spawn(Packet& packet) {
    const std::int64_t start_seq = packet.request.start_seq;
    observe_(Step::spawn_received, {});
    if (packet.lost_fds) return tell(sockets_.news, {News::Kind::not_forked, EMFILE, start_seq});
    const pid_t pid = fork_alone();
    if (pid == 0) become_app(packet);
    if (pid < 0) return tell(sockets_.news, {News::Kind::not_forked, errno, start_seq});
    children_.push_back({start_seq, pid});
  }

  /// No exception may leave: unwinding would destroy this copy of the zygote, and so kill its apps.
  [[noreturn]] void become_app(Packet& packet) noexcept {
    const bool pooled = packet.request.kind == Request::Kind::spawn_pooled;
    die_with(pid_);
    if (!pooled) observe_(Step::app_runs, {});
    tell(sockets_.requests, {News::Kind::born, ::getpid(), packet.request.start_seq});
    for (const int fd : {sockets_.requests, sockets_.news, deaths_.get()}) ::close(fd);
    ::sigprocmask(SIG_SETMASK, &mask_, nullptr);
    const Birth birth{options_, observe_, pid_, uid_};
    if (pooled) run_pooled(birth, packet, *room_);
    run_cold(birth, packet);
  }

  Sockets sockets_;
  const Options& options_;
  const Observer& observe_;
  pid_t pid_ = ::getpid();
  uid_t uid_ = ::geteuid();
  sigset_t mask_{};
  Fd deaths_;
  // Not on the heap, whose small blocks it would spread over one more page for each app to copy.
  os::Mapping room_pages_{sizeof(PathRoom), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS};
  PathRoom* room_ = reinterpret_cast<PathRoom*>(room_pages_.data());
  std::vector<Child> children_;
};

[[gnu::noinline]] void run_zygote(Sockets sockets, const Options& options,
                                  const Observer& observe) {
  Zygote(sockets, options, observe).run();
}

}  // namespace

void tell(int socket, const News& news) {
  os::retry([&] { return ::send(socket, &news, sizeof news, MSG_NOSIGNAL); });
}

void serve(Sockets sockets, const Options& options, const Observer& observe) {
  ::prctl(PR_SET_NAME, "trihop-zygote");
  std::setvbuf(stdout, nullptr, _IOLBF, 0);  // Apps end by SIGKILL, which flushes nothing.
  observe(Step::zygote_runs, {});
  // On a page boundary, so that the frames from here to deep inside an app share the page below.
  alignas(4096) volatile char boundary = 0;
  run_zygote(sockets, options, observe);
  asm volatile("" : : "r"(&boundary));
}

}  // namespace trihop::lifecycle::zygote
