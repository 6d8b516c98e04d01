#pragma once

#include <sys/ioctl.h>

#include <atomic>
#include <cerrno>
#include <mutex>
#include <span>
#include <string>

#include "binder/protocol.hpp"
#include "os/fork_guard.hpp"
#include "os/futex.hpp"
#include "os/private_fd.hpp"

namespace trihop::binder {

/// The path of the device that `Options::context` names. Throws `Status::unsupported` if none.
std::string find_device(const std::string& context);

/// An open binder device and its receive mapping. To the driver, each one is a process.
class Device {
 public:
  static constexpr std::size_t mapping_size = 4 << 20;  // The most that the driver takes.

  explicit Device(const std::string& context);
  ~Device();

  /// Keeps the device open and mapped. False if it is closing, or inherited through `fork`.
  class Use {
   public:
    explicit Use(Device& device) noexcept : device_(device.enter() ? &device : nullptr) {}
    ~Use() {
      if (device_ != nullptr) device_->leave();
    }
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    explicit operator bool() const noexcept { return device_ != nullptr; }

   private:
    Device* device_;
  };
  /// Throws the reason why a `Use` is false.
  [[noreturn]] void fail_unusable() const;

  [[nodiscard]] const std::string& path() const noexcept { return path_; }
  [[nodiscard]] int fd() const noexcept { return fd_.get(); }
  [[nodiscard]] bool forked() const noexcept { return guard_.forked(); }
  /// A thread must look at this before each request that may sleep.
  [[nodiscard]] bool closing() const noexcept { return (users_.load() & closing_bit) != 0; }

  /// An ioctl. The result is 0 or an errno value.
  int request(unsigned long command, void* argument) const noexcept {
    return ::ioctl(fd(), command, argument) < 0 ? errno : 0;
  }

  /// A read that gives EAGAIN where it would sleep. The driver takes that choice from the open
  /// file, so a request that another thread begins at the same moment may get EAGAIN too.
  int read_without_waiting(binder_write_read& reading) noexcept;

  /// Refuses new uses, wakes every thread that sleeps in the driver, and waits for the last use to
  /// end. False if this thread has any of its `own`, as when a handler has called `exit`. Then the
  /// others get only a second, since they may be waiting for it, and nothing may be destroyed.
  [[nodiscard]] bool drain(unsigned own) noexcept;
  /// Lets go of a drained device, and the driver tells the peers. The bytes that `in_use` names
  /// stay readable at their addresses.
  void close(const std::vector<std::span<const std::byte>>& in_use) noexcept;

 private:
  static constexpr std::uint32_t closing_bit = 1U << 31;

  bool enter() noexcept {
    if (forked()) return false;
    if ((users_.fetch_add(1) & closing_bit) == 0) return true;
    leave();
    return false;
  }
  void leave() noexcept {
    if (users_.fetch_sub(1) == (closing_bit | 1)) os::futex_wake(users_, os::Scope::process);
  }
  void wake_sleepers() noexcept;

  std::string path_;
  os::ForkGuard guard_;
  os::PrivateFd fd_;
  os::PrivateFd alarm_;  // Closing any copy of the descriptor makes the driver wake all threads.
  std::byte* mapping_ = nullptr;
  os::Futex users_ = 0;
  std::mutex not_waiting_;
};

}  // namespace trihop::binder
