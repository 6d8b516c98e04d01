#pragma once

#include <gtest/gtest.h>
#include <sys/ioctl.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <future>
#include <string>

#include "driver/uapi/trihop.h"
#include "os/process.hpp"
#include "tests/support/transports.hpp"
#include "trihop/object.hpp"

/// Drives the module with bare ioctls. These tests need root, and the module to themselves.
namespace trihop::test {

using namespace std::chrono_literals;

inline constexpr std::uint32_t call = TRIHOP_STEP_CALL, reply = TRIHOP_STEP_REPLY,
                               ring = TRIHOP_STEP_RING, park = TRIHOP_STEP_PARK,
                               requeue = TRIHOP_STEP_REQUEUE, wait = TRIHOP_STEP_WAIT,
                               next = TRIHOP_STEP_NEXT, look = TRIHOP_STEP_LOOK,
                               take = TRIHOP_STEP_TAKE;
inline constexpr int got_message = TRIHOP_EVENT_MESSAGE, got_call = got_message | TRIHOP_EVENT_CALL,
                     got_closed = TRIHOP_EVENT_CLOSED, got_lane = TRIHOP_EVENT_LANE,
                     got_kicked = TRIHOP_EVENT_KICKED, got_timeout = TRIHOP_EVENT_TIMEOUT,
                     got_watched = TRIHOP_EVENT_WATCHED;

/// An ioctl's result, or the negated errno.
template <class Argument>
int control(const Fd& fd, unsigned long command, Argument argument) {
  const int result = ::ioctl(fd.get(), command, argument);
  return result < 0 ? -errno : result;
}

Fd open_device();

/// An endpoint with one waiter, and the handle that it made last.
struct Side {
  Side();
  /// Another thread's view of the same endpoint.
  [[nodiscard]] Side sibling() const;

  /// Returns the ticket.
  Fd open(std::uint32_t flags = 0);
  int accept(const Fd& ticket, std::uint32_t flags = 0, std::uint64_t cookie = 0);
  int step(std::uint32_t steps);
  int step_for(std::uint32_t steps, std::chrono::nanoseconds timeout);
  [[nodiscard]] int close() const { return control(device, TRIHOP_CLOSE_LANE, handle + 0UL); }
  [[nodiscard]] int watch(int set) const { return control(device, TRIHOP_WATCH, set + 0UL); }
  [[nodiscard]] bool readable() const;

  Fd device;
  Fd waiter;
  std::uint32_t handle = 0;
  trihop_exchange last{};

 private:
  explicit Side(Fd endpoint);
};

/// Runs `body` on a new thread, and returns once that sleeps in an exchange.
struct Sleeper {
  explicit Sleeper(const std::function<int()>& body);
  pid_t tid = 0;
  std::future<int> result;
};
bool sleeps_in_exchange(pid_t tid);

/// A child process that runs `prepare`, opens a lane, hands over its ticket, and runs `body`.
struct Caller {
  Caller(const std::function<void()>& prepare, const std::function<int(Side&)>& body);
  os::Process process;
  Fd ticket;
};

/// For the kernel's files, which cannot be replaced.
void write_setting(const std::string& path, const std::string& value);
void set_quota(unsigned objects);

void pin_to(int cpu);

/// A thread's policy, and its real-time priority or nice value, whichever counts.
using Priority = std::pair<int, int>;
Priority priority_of(pid_t tid = 0);
void set_priority(Priority priority, pid_t tid = 0);

/// Checks after each test that every object has been freed and refunded.
class Module : public testing::Test {
 protected:
  void TearDown() override;
};

}  // namespace trihop::test
