#include "lifecycle/system.hpp"

#include <poll.h>
#include <sys/prctl.h>

#include <algorithm>
#include <csignal>
#include <thread>

#include "lifecycle/manager/manager.hpp"
#include "os/file.hpp"
#include "os/poll.hpp"
#include "os/unix_socket.hpp"
#include "transports/invitations.hpp"

namespace trihop::lifecycle {
namespace {

using namespace std::chrono_literals;

/// A child would otherwise keep its parent's connections and pipes open.
void close_all_but(std::vector<int> kept) {
  std::ranges::sort(kept);
  int next = STDERR_FILENO + 1;
  for (const int fd : kept) {
    if (fd > next) ::close_range(next, fd - 1, 0);
    next = std::max(next, fd + 1);
  }
  ::closefrom(next);
  std::signal(SIGCHLD, SIG_DFL);  // If it is ignored, children leave no status.
}

bool name_libraries(const std::vector<Package>& packages) {
  const auto has_library = [](const auto& each) { return !each.library.empty(); };
  return std::ranges::any_of(packages, [&](const Package& package) {
    return has_library(package) || std::ranges::any_of(package.services, has_library);
  });
}

/// Binder lets go of a dead process's context a moment after the death.
void take_context(Runtime& runtime, const Ref& object) {
  for (const Deadline limit = within(2s);; std::this_thread::sleep_for(5ms)) {
    try {
      return runtime.set_context_object(object);
    } catch (const Error& error) {
      if (error.status() != Status::already_exists || os::passed(limit)) throw;
    }
  }
}

/// Reports on `ready` with a status, and for an error its message.
int run_manager(const System::Setup& setup, Fd requests, Fd news, Fd ready) {
  const auto report = [&](Status status, const std::string& message) {
    const std::string bytes(reinterpret_cast<const char*>(&status), sizeof status);
    os::write_all(ready.get(), bytes + message, "cannot report");
    ready = {};
  };
  ::prctl(PR_SET_NAME, "trihop-manager");
  setup.observe(Step::manager_runs, {});
  std::shared_ptr<Manager> manager;
  std::optional<Runtime> runtime;
  try {
    manager = std::make_shared<Manager>(
        Manager::Setup{setup.packages, setup.separate_uids, setup.pool, setup.clock, setup.observe},
        ZygoteSocket(std::move(requests), std::move(news),
                     [&] { return Invitations::make(*runtime); }));
    take_context(runtime.emplace(setup.options), serve<IManager>(manager).object());
  } catch (const Error& error) {
    report(error.status(), error.what());
    return 1;
  }
  report(Status::ok, {});
  manager->run();
}

pid_t await_zygote(int socket) {
  zygote::News news{};
  if (os::retry([&] { return ::recv(socket, &news, sizeof news, 0); }) != sizeof news ||
      news.kind != zygote::News::Kind::ready) {
    throw Error(Status::failed, "the zygote ended as it started");
  }
  return news.value;
}

void await_manager(int ready) {
  std::array<char, 4096> bytes;  // A write of up to this much to a pipe arrives in one piece.
  const auto size = os::retry([&] { return ::read(ready, bytes.data(), bytes.size()); });
  Status status{};
  if (std::cmp_less(size, sizeof status)) {
    throw Error(Status::failed, "the activity manager died as it started");
  }
  std::memcpy(&status, bytes.data(), sizeof status);
  if (status != Status::ok) throw Error(status, {&bytes[sizeof status], size - sizeof status});
}

}  // namespace

System::System(Setup setup) {
  if (setup.options.max_threads == 0) {
    throw Error(Status::bad_value, "the manager and the apps need max_threads of 1 or more");
  }
  if (setup.pool > largest_pool) {
    throw Error(Status::bad_value,
                "a pool may have at most " + std::to_string(largest_pool) + " processes");
  }
  const int journal = setup.journal != nullptr ? setup.journal->fd() : -1;
  if (!setup.zygote) {
    setup.zygote = zygote_program({.loads_libraries = name_libraries(setup.packages),
                                   .journal = journal,
                                   .options = setup.options});
  }
  auto requests = os::socket_pair(SOCK_SEQPACKET);
  auto news = os::socket_pair(SOCK_SEQPACKET);
  keeper_ = os::Process::fork([&] {
    close_all_but({requests.first.get(), news.first.get(), journal});
    return keep_zygote({requests.first.get(), news.first.get()}, setup.zygote);
  });
  requests.first = {};
  news.first = {};
  zygote_pid_ = await_zygote(news.second.get());

  os::Pipe ready;
  manager_ = os::Process::fork([&] {
    close_all_but({requests.second.get(), news.second.get(), ready.write_end.get()});
    return run_manager(setup, std::move(requests.second), std::move(news.second),
                       std::move(ready.write_end));
  });
  requests = {};
  news = {};
  ready.write_end = {};
  try {
    await_manager(ready.read_end.get());
  } catch (const Error&) {
    shut_down();
    throw;
  }
}

System::~System() { shut_down(); }

/// The zygote sees the manager's socket close, kills and reaps its apps, and exits.
void System::shut_down() noexcept {
  manager_ = {};
  pollfd ended{.fd = keeper_.fd(), .events = POLLIN};
  os::retry([&] { return ::poll(&ended, 1, 5000); });
}

}  // namespace trihop::lifecycle
