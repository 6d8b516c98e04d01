#ifdef TRIHOP_HAVE_URING

#include "channel/uring/io_ring.hpp"

#include <thread>

#include "os/syscall.hpp"

namespace trihop::channel {
namespace {

using namespace std::chrono_literals;

/// A send, a receive and the poll for kicks, or two cancellations.
constexpr unsigned entries = 8;
/// Between attempts while the kernel is short of memory, which passes.
constexpr auto shortage_pause = 1ms;

bool is_transient(int error) {
  return error == EAGAIN || error == ECANCELED || error == EINTR || error == ENOMEM ||
         error == ENOBUFS;
}

[[noreturn]] void fail_setup(int error) {
  switch (error) {
    case ENOSYS:
      throw Error(Status::unsupported,
                  "io_uring is missing from this kernel, or hidden by a seccomp filter; use the "
                  "socket or shm transport");
    case EPERM:
    case EACCES:
      throw Error(Status::unsupported,
                  "io_uring is forbidden here, by a container's seccomp filter or by the sysctl "
                  "kernel.io_uring_disabled; allow it, or use the socket or shm transport");
    case ENOMEM:
      throw Error(Status::unsupported,
                  "there is too little locked memory for an io_uring; raise `ulimit -l` (in a "
                  "container, --ulimit memlock), or use the socket or shm transport");
    case EINVAL:
      throw Error(Status::unsupported,
                  "the uring transport needs the io_uring of Linux 6.1 or later; use the socket or "
                  "shm transport");
    default:
      os::fail("cannot make an io_uring", error);
  }
}

}  // namespace

IoRing::IoRing() {
  // Completions are processed only inside our own waits, so they never interrupt a handler. That
  // ties the ring to one thread, which need not be the one that makes it: see `bind`.
  constexpr unsigned flags =
      IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_R_DISABLED;
  if (const int result = io_uring_queue_init(entries, &ring_, flags); result < 0) {
    fail_setup(-result);
  }
}

IoRing::~IoRing() { io_uring_queue_exit(&ring_); }

void IoRing::bind() {
  // liburing 2.3 declares io_uring_enable_rings, but does not export it.
  const int result = io_uring_register(ring_.ring_fd, IORING_REGISTER_ENABLE_RINGS, nullptr, 0);
  if (result < 0) fail_setup(-result);
  bound_ = true;
}

io_uring_sqe* IoRing::prepare(Tag tag) {
  if (!bound_) bind();
  io_uring_sqe* request = io_uring_get_sqe(&ring_);
  // Only if an earlier failure of `enter` left requests behind.
  if (request == nullptr) throw Error(Status::failed, "this thread's io_uring no longer works");
  io_uring_sqe_set_data64(request, std::to_underlying(tag));
  return request;
}

IoRing::Exchange IoRing::exchange(int socket, std::span<const std::byte> bytes,
                                  std::span<std::byte> room, os::Instant deadline) {
  // Such a chain has exactly one completion: the send's if that falls short, else the receive's.
  if (!bytes.empty()) {
    io_uring_sqe* send = prepare(Tag::send);
    io_uring_prep_send(send, socket, bytes.data(), bytes.size(), MSG_WAITALL | MSG_NOSIGNAL);
    send->flags |= IOSQE_IO_LINK | IOSQE_CQE_SKIP_SUCCESS;
  }
  io_uring_prep_recv(prepare(Tag::receive), socket, room.data(), room.size(), 0);
  const Completion done = complete(deadline);
  if (done.tag == Tag::send) return {.sent = done.result};
  return {{.bytes = bytes.size()}, done.result};
}

/// Submits what has been prepared, and waits for its one completion.
IoRing::Completion IoRing::complete(os::Instant deadline) {
  Completion done = await(deadline);
  Result& result = done.result;
  if (!is_transient(result.error)) return done;
  result.error = EAGAIN;
  if (result.ended) return done;
  std::this_thread::sleep_for(shortage_pause);
  if (os::passed(deadline)) result.ended = Wake::timeout;
  return done;
}

IoRing::Completion IoRing::await(os::Instant deadline) {
  for (;;) {
    if (!std::exchange(listening_, true)) {
      io_uring_prep_poll_add(prepare(Tag::kick), kick_.fd(), POLLIN);
    }
    enter(kicked_ ? os::Instant::min() : deadline);
    if (const auto done = reap()) return *done;
    if (os::passed(deadline)) return cancel(Wake::timeout);
    if (kicked_) return cancel(Wake::kicked);
  }
}

IoRing::Completion IoRing::cancel(Wake why) {
  // Between the two steps of a chain neither can be found, so this may take a second round.
  for (;;) {
    for (const Tag tag : {Tag::send, Tag::receive}) {
      io_uring_prep_cancel64(prepare(Tag::cancel), std::to_underlying(tag), 0);
    }
    enter(os::never);
    if (auto done = reap()) {
      // A request that got through at the last moment leaves a kick for the next wait.
      if (done->tag == Tag::send || is_transient(done->result.error)) {
        done->result.ended = why;
        if (why == Wake::kicked) kicked_ = false;
      }
      return *done;
    }
  }
}

std::optional<IoRing::Completion> IoRing::reap() {
  std::optional<Completion> done;
  unsigned head = 0;
  unsigned count = 0;
  const io_uring_cqe* entry = nullptr;
  io_uring_for_each_cqe(&ring_, head, entry) {
    ++count;
    const auto tag = static_cast<Tag>(entry->user_data);
    if (tag == Tag::kick) {
      kick_.reset();
      listening_ = false;
      kicked_ = true;
    } else if (tag != Tag::cancel) {
      done = {tag, entry->res < 0 ? Result{.error = -entry->res}
                                  : Result{.bytes = static_cast<std::size_t>(entry->res)}};
    }
  }
  io_uring_cq_advance(&ring_, count);
  return done;
}

/// Submits, and sleeps until there is a completion, a signal comes or the deadline passes.
void IoRing::enter(os::Instant deadline) {
  int result = 0;
  if (deadline == os::never) {
    result = io_uring_submit_and_wait(&ring_, 1);
  } else if (const os::Instant now = os::Clock::now(); deadline <= now) {
    result = io_uring_submit_and_get_events(&ring_);
  } else {
    const timespec left = os::to_timespec(deadline - now);
    __kernel_timespec timeout{.tv_sec = left.tv_sec, .tv_nsec = left.tv_nsec};
    io_uring_cqe* unused = nullptr;
    result = io_uring_submit_and_wait_timeout(&ring_, &unused, 1, &timeout, nullptr);
  }
  if (result >= 0 || result == -EINTR || result == -ETIME) return;
  if (!is_transient(-result)) os::fail("cannot enter an io_uring", -result);
  std::this_thread::sleep_for(shortage_pause);
}

}  // namespace trihop::channel

#endif
