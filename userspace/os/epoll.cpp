#include "os/epoll.hpp"

#include <sys/syscall.h>
#include <unistd.h>

#include "os/syscall.hpp"

namespace trihop::os {
namespace {

/// False if the descriptor is in the set already.
bool add_to(int set, int fd, epoll_event event) {
  if (::epoll_ctl(set, EPOLL_CTL_ADD, fd, &event) == 0) return true;
  if (errno == EEXIST) return false;
  if (errno != ENOSPC) fail("cannot watch a descriptor");
  throw Error(Status::busy, "cannot watch a descriptor; raise fs.epoll.max_user_watches");
}

[[gnu::noinline]] int wait_for(int set, std::span<epoll_event> room, Instant deadline) {
  const std::chrono::nanoseconds time = deadline - Clock::now();
  const auto size = static_cast<int>(room.size());
  const timespec exact = to_timespec(time);
  const auto count = ::syscall(SYS_epoll_pwait2, set, room.data(), size, &exact, nullptr, 0);
  if (count >= 0 || errno == EINTR) return static_cast<int>(count);
  // Before Linux 5.11, and under older seccomp filters.
  const auto whole = std::chrono::ceil<std::chrono::milliseconds>(time).count();
  return ::epoll_wait(set, room.data(), size,
                      static_cast<int>(std::clamp<long>(whole, 0, 1'000'000)));
}

}  // namespace

Epoll::Epoll() : fd_(check(::epoll_create1(EPOLL_CLOEXEC), "cannot make an epoll set")) {}

void Epoll::add(int fd, std::uint32_t events, std::uint64_t token) const {
  add_to(fd_.get(), fd, {events, {.u64 = token}});
}

std::span<epoll_event> Epoll::wait(std::span<epoll_event> room, Instant deadline) const {
  const int count = deadline == never || deadline <= at_once
                        ? ::epoll_wait(fd(), room.data(), static_cast<int>(room.size()),
                                       deadline == never ? -1 : 0)
                        : wait_for(fd(), room, deadline);
  if (count < 0 && errno != EINTR) fail("cannot wait for descriptors");
  return room.first(std::max(count, 0));
}

Epoll::Entry::~Entry() {
  if (added_.load()) ::epoll_ctl(set_, EPOLL_CTL_DEL, fd_, nullptr);
}

void Epoll::Entry::expect(std::uint32_t events) {
  if (added_.load(std::memory_order_relaxed) || !add_to(set_, fd_, {events, {.u64 = token_}})) {
    return change(events);
  }
  added_.store(true);
}

void Epoll::Entry::change(std::uint32_t events) const noexcept {
  epoll_event event{events, {.u64 = token_}};
  ::epoll_ctl(set_, EPOLL_CTL_MOD, fd_, &event);
}

}  // namespace trihop::os
