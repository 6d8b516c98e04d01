#pragma once

#include <sys/epoll.h>

#include <atomic>
#include <cstdint>
#include <span>

#include "os/time.hpp"
#include "trihop/fd.hpp"

namespace trihop::os {

/// A set of descriptors to wait for. Any number of threads may wait, and an event wakes one.
class Epoll {
 public:
  Epoll();

  [[nodiscard]] int fd() const noexcept { return fd_.get(); }

  /// Adds a descriptor for as long as it, or this set, lives. Adding one twice does nothing.
  void add(int fd, std::uint32_t events, std::uint64_t token) const;

  /// Fills the front of `room`, and returns that part. A signal or the deadline leaves it empty.
  [[nodiscard]] std::span<epoll_event> wait(std::span<epoll_event> room, Instant deadline) const;

  /// A descriptor's place in a set. Closing the descriptor is not enough to give that up if another
  /// process has the same file, so destroy this first.
  class Entry {
   public:
    Entry(const Epoll& set, int fd, std::uint64_t token) : set_(set.fd()), fd_(fd), token_(token) {}
    ~Entry();
    Entry(const Entry&) = delete;
    Entry& operator=(const Entry&) = delete;

    /// From any thread: sets what to wait for. Whatever of it holds now is reported anew.
    void expect(std::uint32_t events);
    /// The same, for an entry that cannot be added any more if it is not there.
    void change(std::uint32_t events) const noexcept;

   private:
    int set_;
    int fd_;
    std::uint64_t token_;
    std::atomic<bool> added_{false};
  };

 private:
  Fd fd_;
};

}  // namespace trihop::os
