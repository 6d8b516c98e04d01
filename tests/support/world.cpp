#include "tests/support/world.hpp"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <csignal>
#include <map>
#include <sstream>
#include <thread>

#include "os/file.hpp"
#include "os/syscall.hpp"
#include "transports/table.hpp"

// Present under LeakSanitizer, which never sees a process that ends with `_exit`.
extern "C" __attribute__((weak)) int __lsan_do_recoverable_leak_check();

namespace trihop::test {
namespace {

enum ShelfCode : Code { leave = 0xfffff0, collect };

/// Counts failed expectations where they outlive a killed process.
class FailureCounter : public testing::EmptyTestEventListener {
 public:
  explicit FailureCounter(Counter& failures) : failures_(failures) {}
  void OnTestPartResult(const testing::TestPartResult& result) override {
    if (result.failed()) failures_.add();
  }

 private:
  Counter& failures_;
};

class Handled final : public LocalObject {
 public:
  Handled(Handler handler, Counter* destroyed)
      : LocalObject("test.IObject"), handler_(std::move(handler)), destroyed_(destroyed) {}
  ~Handled() override {
    if (destroyed_ != nullptr) destroyed_->add();
  }

 private:
  void on_call(Code code, Reader& request, Parcel& reply) override {
    handler_(code, request, reply);
  }
  Handler handler_;
  Counter* destroyed_;
};

/// Adds a shelf to `handler`, on which other peers leave their objects.
Handler with_shelf(const Handler& handler) {
  struct Shelf {
    std::mutex mutex;
    std::map<std::int32_t, Ref> objects;
  };
  return [handler, shelf = std::make_shared<Shelf>()](Code code, Reader& request, Parcel& reply) {
    if (code != leave && code != collect) return handler(code, request, reply);
    const std::scoped_lock lock(shelf->mutex);
    Ref& place = shelf->objects[request.read<std::int32_t>()];
    reply.write_object(std::exchange(place, code == leave ? request.read_object() : nullptr));
  };
}

[[noreturn]] void fail_hung(const std::source_location& where, const std::string& what) {
  ADD_FAILURE_AT(where.file_name(), static_cast<int>(where.line())) << "waited in vain " << what;
  throw std::runtime_error("a wait hung");
}

}  // namespace

unsigned setting(const char* variable, unsigned fallback) {
  const char* text = std::getenv(variable);
  return text != nullptr ? static_cast<unsigned>(std::stoul(text)) : fallback;
}

std::chrono::seconds patience() {
  return std::chrono::seconds(setting("TRIHOP_TEST_PATIENCE", 60));
}

std::uint32_t Counter::add(std::uint32_t amount) {
  const std::uint32_t now = count_ += amount;
  if (sleepers_ != 0) ::syscall(SYS_futex, &count_, FUTEX_WAKE, INT_MAX);
  return now;
}

bool Counter::reaches(std::uint32_t count, Deadline deadline) {
  const timespec limit = os::to_timespec(deadline.time_since_epoch());
  ++sleepers_;
  for (std::uint32_t seen = count_; seen < count && !os::passed(deadline); seen = count_) {
    ::syscall(SYS_futex, &count_, FUTEX_WAIT_BITSET, seen, &limit, nullptr, FUTEX_BITSET_MATCH_ANY);
  }
  --sleepers_;
  return count_ >= count;
}

void Counter::await(std::uint32_t count, std::source_location where) {
  if (reaches(count, within(patience()))) return;
  fail_hung(where, "for a count of " + std::to_string(count) + "; it is " + std::to_string(get()));
}

void await(const std::function<bool()>& condition, std::source_location where) {
  const Deadline deadline = within(patience());
  for (bool last = false; !condition(); last = os::passed(deadline)) {
    if (last) fail_hung(where, "for a condition");
    std::this_thread::sleep_for(1ms);
  }
}

void echo(Code /*code*/, Reader& request, Parcel& reply) {
  reply.write_bytes(request.read_bytes(request.remaining()));
}

Ref object(Handler handler, Counter* destroyed) {
  return std::make_shared<Handled>(std::move(handler), destroyed);
}

Parcel pattern(std::size_t size, std::uint32_t seed) {
  Parcel result;
  const auto bytes = result.append(size);
  // A prime period shows misplaced pieces, and copying it is quick under emulation.
  const std::size_t period = std::min<std::size_t>(size, 251);
  for (std::size_t at = 0; at < period; ++at) {
    bytes[at] = static_cast<std::byte>(at * 7 + (seed >> (at % 4 * 8)) + 1);
  }
  for (std::size_t done = period; done < size; done *= 2) {
    std::memcpy(&bytes[done], bytes.data(), std::min(done, size - done));
  }
  return result;
}

bool same(std::span<const std::byte> left, std::span<const std::byte> right) {
  return left.size() == right.size() &&
         (left.empty() || std::memcmp(left.data(), right.data(), left.size()) == 0);
}

bool echoes(const Ref& target, std::size_t size, std::uint32_t seed, Code code) {
  const Parcel request = pattern(size, seed);
  Parcel reply;
  target->call(code, request, reply);
  return same(request.bytes(), reply.bytes());
}

Ref Peer::object() {
  return shelf_ == 0 ? world_->context() : ask<Ref>(world_->context(), collect, shelf_);
}

void Peer::kill() {
  process_.signal(SIGKILL);
  await_kill();
}

void Peer::await_kill() {
  const std::optional<int> status = process_.wait_until(within(patience()));
  if (!status) throw std::runtime_error("a peer hangs short of the moment of its death");
  EXPECT_EQ(*status, 128 + SIGKILL) << "a peer ended before it was killed";
  ended_ = true;
  process_ = {};
}

void Peer::freeze() {
  process_.signal(SIGSTOP);
  os::check(os::retry([&] { return ::waitpid(pid(), nullptr, WUNTRACED); }), "cannot wait");
}

void Peer::thaw() { process_.signal(SIGCONT); }

void Peer::finish() {
  if (std::exchange(ended_, true)) return;
  if (dismissed_ != nullptr) dismissed_->add();
  const std::optional<int> status = process_.wait_until(within(patience()));
  ASSERT_TRUE(status) << "a peer does not exit";
  EXPECT_EQ(*status, 0) << "a peer's exit status";
}

World::World(const std::string& transport)
    : options{.transport = transport,
              .context = transports::private_context(transport),
              .eager = setting("TRIHOP_TEST_EAGER", 0) != 0},
      failures_(counter()) {}

void World::play(const std::vector<std::string>& transports, std::chrono::seconds limit,
                 const std::function<void(World&)>& body) {
  std::list<std::pair<std::unique_ptr<World>, os::Process>> plays;
  for (const std::string& transport : transports) {
    std::unique_ptr<World> world(new World(transport));
    os::Process process = world->fork([&] {
      testing::UnitTest::GetInstance()->listeners().Append(new FailureCounter(world->failures_));
      body(*world);
      if (world->failed()) ::_exit(0);  // Its peers may be stuck.
      world->close_runtime();
      for (; !world->peers_.empty(); world->peers_.pop_back()) world->peers_.back().finish();
    });
    plays.emplace_back(std::move(world), std::move(process));
  }
  const Deadline deadline = within(limit);
  for (auto& [world, process] : plays) {
    const std::optional<int> status = process.wait_until(deadline);
    if (status == 0 && !world->failed()) continue;
    ADD_FAILURE() << "on " << world->options.transport << ": " << world->failures_.get()
                  << " failures above, and the test's process "
                  << (status ? "ended with status " + std::to_string(*status) : "hangs");
  }
}

void* World::share(std::size_t size) {
  return memory_.emplace_back(size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS).data();
}

os::Process World::fork(const std::function<void()>& body) {
  return os::Process::fork([&] {
    try {
      body();
    } catch (const std::exception& error) {
      ADD_FAILURE() << "uncaught in process " << ::getpid() << ": " << error.what();
      return 1;
    }
    close_runtime();
    // The leak check has to trace the process, which it cannot after a change of uid.
    const bool check = __lsan_do_recoverable_leak_check != nullptr && ::prctl(PR_GET_DUMPABLE) == 1;
    return check ? __lsan_do_recoverable_leak_check() : 0;
  });
}

Peer& World::run(const std::function<void()>& body) {
  if (runtime_) throw std::logic_error("start all peers before opening the runtime");
  os::Process process = fork(body);
  Peer& peer = peers_.emplace_back();
  peer.world_ = this;
  peer.process_ = std::move(process);
  return peer;
}

Peer& World::serve(const Handler& handler, unsigned max_threads,
                   const std::function<void()>& prepare) {
  auto& [ready, dismissed] = shared<std::pair<Counter, Counter>>();
  const std::int32_t shelf = servers_++;
  Peer& peer = run([&] {
    options.max_threads = max_threads;
    if (prepare) prepare();
    if (shelf == 0) {
      set_context(object(with_shelf(handler)));
    } else {
      ask(context(), leave, shelf, object(handler));
    }
    ready.add();
    dismissed.await_forever();
  });
  peer.dismissed_ = &dismissed;
  peer.shelf_ = shelf;
  await([&] { return ready.get() != 0 || peer.process_.wait_until(Deadline()); });
  if (ready.get() == 0) throw std::runtime_error("a server ended before it was ready");
  return peer;
}

Runtime& World::runtime() {
  const std::scoped_lock lock(mutex_);
  if (!runtime_) runtime_ = std::make_unique<Runtime>(options);
  return *runtime_;
}

void World::close_runtime() {
  std::unique_ptr<Runtime> closing;  // Destroyed without the lock, since it waits for handlers.
  const std::scoped_lock lock(mutex_);
  closing = std::move(runtime_);
}

void World::set_context(const Ref& object) {
  await([&] {
    try {
      runtime().set_context_object(object);
      return true;
    } catch (const Error& error) {
      if (error.status() != Status::already_exists) throw;
      return false;
    }
  });
}

std::vector<std::filesystem::path> threads_of(pid_t pid) {
  return {std::filesystem::directory_iterator("/proc/" + std::to_string(pid) + "/task"), {}};
}

/// The first reply that has to wait for its reader starts a thread, which needs a way to sleep.
static Usage without_watcher(pid_t pid, Usage usage) {
  const auto is_watcher = [](const std::filesystem::path& thread) {
    return os::read_file(thread / "comm") == "trihop-watcher\n";
  };
  if (std::ranges::none_of(threads_of(pid), is_watcher)) return usage;
  const bool rings = os::read_file("/proc/" + std::to_string(pid) + "/maps").contains("[io_uring]");
  usage.descriptors -= rings ? 2 : 1;
  usage.transport_mappings -= rings ? 2 : 0;
  return usage;
}

void Usage::await_return(pid_t pid, std::source_location where) const {
  const Deadline deadline = within(patience());
  for (;; std::this_thread::sleep_for(5ms)) {
    const Usage now = without_watcher(pid, of(pid));
    if (now.descriptors <= descriptors && now.transport_mappings <= transport_mappings) return;
    if (!os::passed(deadline)) continue;
    fail_hung(where, "for " + std::to_string(now.descriptors) + " descriptors and " +
                         std::to_string(now.transport_mappings) + " mappings to return to " +
                         std::to_string(descriptors) + " and " +
                         std::to_string(transport_mappings));
  }
}

Usage Usage::of(pid_t pid) {
  const std::string folder = "/proc/" + std::to_string(pid);
  Usage usage;
  usage.descriptors = std::distance(std::filesystem::directory_iterator(folder + "/fd"), {});
  std::istringstream maps(os::read_file(folder + "/maps"));
  for (std::string line; std::getline(maps, line); ++usage.mappings) {
    usage.transport_mappings +=
        line.contains(" /memfd:") || line.contains(" /dev/") || line.contains(" anon_inode:");
  }
  std::size_t pages = 0;
  std::istringstream(os::read_file(folder + "/statm")) >> pages >> pages;
  usage.resident_kib = pages * ::getpagesize() / 1024;
  return usage;
}

}  // namespace trihop::test
