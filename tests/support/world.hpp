#pragma once

#include <atomic>
#include <filesystem>
#include <functional>
#include <list>
#include <mutex>
#include <source_location>
#include <string>

#include "os/mapping.hpp"
#include "os/process.hpp"
#include "tests/support/transports.hpp"
#include "trihop/codec.hpp"
#include "trihop/runtime.hpp"

/// Tests made of several real processes.
namespace trihop::test {

using namespace std::chrono_literals;

/// The number in an environment variable, or `fallback`.
unsigned setting(const char* variable, unsigned fallback);

/// How long a wait may last before it counts as a hang: TRIHOP_TEST_PATIENCE seconds, or 60.
std::chrono::seconds patience();

/// A count that threads of any process can wait for, if it lies in shared memory.
class Counter {
 public:
  /// Returns the new count.
  std::uint32_t add(std::uint32_t amount = 1);
  /// Waits until the count is at least `count`. A hang fails the test, and throws.
  void await(std::uint32_t count = 1, std::source_location where = std::source_location::current());
  /// The same, for as long as it takes.
  void await_forever(std::uint32_t count = 1) { reaches(count, no_deadline); }
  [[nodiscard]] std::uint32_t get() const { return count_; }

 private:
  bool reaches(std::uint32_t count, Deadline deadline);
  std::atomic<std::uint32_t> count_{0};
  std::atomic<std::uint32_t> sleepers_{0};
};

/// Waits until `condition` holds. A hang fails the test, and throws.
void await(const std::function<bool()>& condition,
           std::source_location where = std::source_location::current());

using Handler = std::function<void(Code, Reader&, Parcel&)>;
/// Replies with the request's bytes.
void echo(Code code, Reader& request, Parcel& reply);
/// A new local object. Its destructor counts in `destroyed`.
Ref object(Handler handler = echo, Counter* destroyed = nullptr);

template <class... Items>
Parcel parcel(const Items&... items) {
  Parcel result;
  (Codec<Items>::write(result, items), ...);
  return result;
}

/// Calls with `items` as the request, and reads a `Result` from the reply.
template <class Result = void, class... Items>
Result ask(const Ref& target, Code code, const Items&... items) {
  Parcel reply;
  target->call(code, parcel(items...), reply);
  Reader reader(reply);
  if constexpr (!std::is_void_v<Result>) return Codec<Result>::read(reader);
}

/// `size` bytes that depend on their position and on `seed`.
Parcel pattern(std::size_t size, std::uint32_t seed = 0);
bool same(std::span<const std::byte> left, std::span<const std::byte> right);
/// Whether `target` sends a pattern back unchanged.
bool echoes(const Ref& target, std::size_t size = 64, std::uint32_t seed = 0, Code code = 1);

class World;

/// Another process of a test.
class Peer {
 public:
  [[nodiscard]] pid_t pid() const { return process_.pid(); }
  /// The object that `World::serve` gave it. Only the first peer's can be had more than once.
  Ref object();
  /// Ends it with SIGKILL, and waits.
  void kill();
  /// Waits for a SIGKILL from elsewhere.
  void await_kill();
  /// Stops it with SIGSTOP, and waits.
  void freeze();
  void thaw();
  /// Waits for its body, or has it stop serving, and expects a clean exit.
  void finish();

 private:
  friend class World;
  World* world_ = nullptr;
  Counter* dismissed_ = nullptr;
  std::int32_t shelf_ = 0;
  bool ended_ = false;
  os::Process process_;
};

/// The processes of one test, on one transport and context. Each has its own copy of this.
/// ThreadSanitizer allows no threads in the child of a process that has some, so start all peers
/// before this process opens its runtime.
class World {
 public:
  /// Runs `body` in a new process, and fails the current test if any of its processes fails an
  /// expectation, crashes or hangs. The transports run side by side.
  static void play(const std::vector<std::string>& transports, std::chrono::seconds limit,
                   const std::function<void(World&)>& body);

  /// What `runtime` opens with.
  Options options;

  /// A new `T` that all processes started from now on share.
  template <class T>
  T& shared() {
    return *new (share(sizeof(T))) T{};
  }
  Counter& counter() { return shared<Counter>(); }

  /// Whether an expectation has failed in any process.
  [[nodiscard]] bool failed() const { return failures_.get() != 0; }

  /// Starts a process that runs `body` and exits.
  Peer& run(const std::function<void()>& body);
  /// Starts a process that runs `prepare`, then serves `handler`, and waits until it is ready. The
  /// first serves the context object; later ones leave their object with the first.
  Peer& serve(const Handler& handler = echo, unsigned max_threads = 15,
              const std::function<void()>& prepare = {});

  /// This process's runtime, opened on first use.
  Runtime& runtime();
  void close_runtime();
  Ref context() { return runtime().context_object(); }
  /// Sets the context object, once the kernel has let go of a dead process's.
  void set_context(const Ref& object);

 private:
  explicit World(const std::string& transport);
  void* share(std::size_t size);
  os::Process fork(const std::function<void()>& body);

  std::list<os::Mapping> memory_;
  Counter& failures_;
  std::list<Peer> peers_;
  std::int32_t servers_ = 0;
  std::mutex mutex_;  // Handlers look for the runtime too.
  std::unique_ptr<Runtime> runtime_;
};

/// The folders in /proc of a process's threads.
std::vector<std::filesystem::path> threads_of(pid_t pid);

/// What a process holds, as /proc shows it.
struct Usage {
  static Usage of(pid_t pid);
  /// Waits until the process has no more descriptors and transport mappings than this, besides
  /// those of a watcher thread.
  void await_return(pid_t pid, std::source_location where = std::source_location::current()) const;

  std::size_t descriptors = 0;
  std::size_t transport_mappings = 0;  ///< Of shared memory and devices.
  std::size_t mappings = 0;
  std::size_t resident_kib = 0;
};

}  // namespace trihop::test
