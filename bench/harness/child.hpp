#pragma once

#include <sys/mman.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "bench/harness/trial.hpp"
#include "os/mapping.hpp"
#include "os/process.hpp"

/// The processes of a round. All are killed when their parent ends.
namespace trihop::bench {

/// Runs `measure` in a fresh process, and passes on its result or its error. Throws
/// `Status::timed_out` if that takes longer than `patience`.
Round isolated(const std::function<Round()>& measure, std::chrono::nanoseconds patience);

/// The same, in another program whose `main` is `run_as_program`.
Round isolated(const std::filesystem::path& program, const Trial& trial,
               std::chrono::nanoseconds patience);
int run_as_program(int argc, char** argv, const std::function<Round(const Trial&)>& measure);

Fd memory_file();

/// Keeps rounds outside this process's memory, on whose size the price of a fork depends.
class Spool {
 public:
  using Ticket = off_t;
  [[nodiscard]] Ticket put(const Round& round) const;
  [[nodiscard]] Round get(Ticket ticket) const;

 private:
  Fd file_ = memory_file();
};

/// A process that helps with a round, such as its server.
class Helper {
 public:
  using Ready = std::function<void()>;
  /// Runs `body` on `cpu`, and returns once that calls its argument. What it throws before then is
  /// thrown here.
  Helper(std::optional<int> cpu, const std::function<void(const Ready&)>& body,
         const char* name = "server");

  [[nodiscard]] pid_t pid() const { return process_.pid(); }
  os::Process& process() { return process_; }

 private:
  os::Process process_;
};

/// A server holds a few descriptors for each client, and the usual soft limit is 1,024.
void allow_all_descriptors();

void sleep_until(os::Instant due);
[[noreturn]] void sleep_until_killed();

/// An array of zeroed plain data that is shared with the processes forked from now on.
template <class T>
class Shared {
 public:
  explicit Shared(std::size_t count = 1)
      : memory_(std::max<std::size_t>(count, 1) * sizeof(T), PROT_READ | PROT_WRITE,
                MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE),
        items_(reinterpret_cast<T*>(memory_.data()), count) {}

  [[nodiscard]] std::span<T> items() const { return items_; }
  T* operator->() const { return items_.data(); }

 private:
  os::Mapping memory_;
  std::span<T> items_;
};

}  // namespace trihop::bench
