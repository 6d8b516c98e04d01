#include "lifecycle/keeper.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "os/parts.hpp"
#include "os/process.hpp"
#include "os/syscall.hpp"

namespace trihop::lifecycle {

ZygoteBody zygote_program(zygote::Arguments arguments) {
  const std::string path = os::part_path("trihop-zygote");
  const std::string failure = "cannot run the zygote's program " + path;
  os::check(::access(path.c_str(), X_OK), failure);
  return [path, failure, arguments = std::move(arguments)](zygote::Sockets sockets) mutable {
    arguments.sockets = sockets;
    std::vector<std::string> words = arguments.words();
    words.insert(words.begin(), path);
    std::vector<char*> argv(words.size() + 1);
    std::ranges::transform(words, argv.begin(), [](std::string& word) { return word.data(); });
    for (const int inherited : {sockets.requests, sockets.news, arguments.journal}) {
      ::fcntl(inherited, F_SETFD, 0);
    }
    // Or each app would look up again what the C library calls in the dynamic linker.
    ::setenv("LD_BIND_NOW", zygote::bind_now_marker, 0);
    ::execv(path.c_str(), argv.data());
    os::fail(failure);
  };
}

int keep_zygote(zygote::Sockets sockets, const ZygoteBody& body) {
  ::prctl(PR_SET_NAME, "trihop-keeper");
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  for (;;) {
    os::Process zygote = os::Process::fork([&] {
      body(sockets);
      return 0;
    });
    // Only a signal is worth a second try: a zygote that gave up would do so again.
    if (const int status = zygote.wait(); status <= 128) return status;
    zygote::tell(sockets.news, {zygote::News::Kind::zygote_died, 0, 0});
    // Its apps are ours now. The time limit is for any that a service has forked in turn.
    const os::Instant limit = os::Clock::now() + std::chrono::milliseconds(200);
    while (::waitpid(-1, nullptr, WNOHANG) >= 0 && !os::passed(limit)) ::usleep(1000);
  }
}

}  // namespace trihop::lifecycle
