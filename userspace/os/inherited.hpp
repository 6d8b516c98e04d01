#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>

namespace trihop::os {

/// Mends what a program inherits through exec and cannot work with. For commands only, first thing
/// in `main`: a library must not touch any of this. Signals other than SIGCHLD stay ignored if they
/// were, since that is how nohup and a shell's background jobs ask for protection.
class InheritedState {
 public:
  static InheritedState reset() noexcept {
    // Or the next file to be opened would take the stream's number, and get its output.
    for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
      if (::fcntl(stream, F_GETFD) < 0 && ::open("/dev/null", O_RDWR) < 0) ::open("/", O_RDONLY);
    }
    InheritedState before;
    before.on_child_ =
        std::signal(SIGCHLD, SIG_DFL);  // If it is ignored, children leave no status.
    sigset_t none;
    ::sigemptyset(&none);
    ::sigprocmask(SIG_SETMASK, &none, &before.blocked_);
    // A command has to fill the folders that it makes. What others may do remains the user's
    // choice.
    before.umask_ = ::umask(S_IRWXG | S_IRWXO);
    ::umask(before.umask_ & ~mode_t{S_IRWXU});
    return before;
  }

  /// For a child that is about to run a program of the user's, as if the user had started it.
  void restore() const noexcept {
    std::signal(SIGCHLD, on_child_);
    ::sigprocmask(SIG_SETMASK, &blocked_, nullptr);
    ::umask(umask_);
  }

 private:
  InheritedState() = default;

  void (*on_child_)(int) = SIG_DFL;
  sigset_t blocked_{};
  mode_t umask_ = 0;
};

}  // namespace trihop::os
