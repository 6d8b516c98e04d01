#pragma once

#include <liburing.h>

#include "channel/channel.hpp"

namespace trihop::channel {

/// A thread's io_uring, which carries all the lanes that the thread uses. Lanes move between
/// threads, so no request on a socket outlives the member that made it.
class IoRing final : public Waiter {
 public:
  IoRing() {
    // Completions are processed only inside our own waits, so they never interrupt a handler. That
    // ties the ring to one thread, which need not be the one that makes it: see `prepare`.
    constexpr unsigned flags =
        IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_R_DISABLED;
    check_setup(io_uring_queue_init(entries, &ring_, flags));
  }
  IoRing(const IoRing&) = delete;
  ~IoRing() override { io_uring_queue_exit(&ring_); }

  void kick() noexcept override { kick_.set(); }

  /// What an exchange came to: its send if that fell short, and else its receive.
  struct Result {
    bool received;
    int count;  ///< Bytes, or a negated errno value; EAGAIN if nothing is done and nothing wrong.
    std::optional<Wake> ended;  ///< Set if a kick or the deadline cut it short.
  };

  /// Sends all of `bytes`, which may be none, then waits to receive: one system call.
  Result exchange(int socket, std::span<const std::byte> bytes, std::span<std::byte> room,
                  os::Instant deadline) {
    if (!bytes.empty()) {  // Such a chain has exactly one completion.
      io_uring_sqe* send = prepare(Tag::send);
      io_uring_prep_send(send, socket, bytes.data(), bytes.size(), MSG_WAITALL | MSG_NOSIGNAL);
      send->flags |= IOSQE_IO_LINK | IOSQE_CQE_SKIP_SUCCESS;
    }
    io_uring_prep_recv(prepare(Tag::receive), socket, room.data(), room.size(), 0);
    std::optional<Result> done;
    std::optional<Wake> why;
    while (!done) {
      if (why) {  // Between the two steps of a chain neither can be found, so this may be repeated.
        for (const Tag each : {Tag::send, Tag::receive}) {
          io_uring_prep_cancel64(prepare(Tag::cancel), std::to_underlying(each), 0);
        }
      } else if (!std::exchange(listening_, true)) {
        io_uring_prep_poll_add(prepare(Tag::kick), kick_.fd(), POLLIN);
      }
      enter(why ? os::never : kicked_ ? os::Instant::min() : deadline);
      done = reap();
      if (done || why) continue;
      if (kicked_) why = Wake::kicked;
      if (os::passed(deadline)) why = Wake::timeout;
    }
    if (is_transient(-done->count)) {
      done->count = -EAGAIN;
      if (!why) std::this_thread::sleep_for(shortage_pause);
      if (!why && os::passed(deadline)) why = Wake::timeout;
    } else if (done->received) {
      return *done;  // It got through at the last moment, so a kick is left for the next wait.
    }
    if (why == Wake::kicked) kicked_ = false;
    return {done->received, done->count, why};
  }

 private:
  enum class Tag : std::uint8_t { send, receive, kick, cancel };
  /// A send, a receive and the poll for kicks, or two cancellations.
  static constexpr unsigned entries = 8;
  /// Between attempts while the kernel is short of memory, which passes.
  static constexpr std::chrono::milliseconds shortage_pause{1};

  static bool is_transient(int error) {
    return error == EAGAIN || error == ECANCELED || error == EINTR || error == ENOMEM ||
           error == ENOBUFS;
  }

  static void check_setup(int result) {
    const auto refuse_if = [](bool met, const char* why) {
      if (met)
        throw Error(Status::unsupported, why + std::string(" use the socket or shm transport"));
    };
    refuse_if(result == -ENOSYS,
              "io_uring is missing from this kernel, or hidden by a seccomp filter;");
    refuse_if(result == -EPERM || result == -EACCES,
              "io_uring is forbidden here, by a container's seccomp filter or by the sysctl "
              "kernel.io_uring_disabled; allow it, or");
    refuse_if(result == -ENOMEM,
              "there is too little locked memory for an io_uring; raise `ulimit -l` (in a "
              "container, --ulimit memlock), or");
    refuse_if(result == -EINVAL, "the uring transport needs the io_uring of Linux 6.1 or later;");
    if (result < 0) os::fail("cannot make an io_uring", -result);
  }

  io_uring_sqe* prepare(Tag tag) {
    // liburing 2.3 declares io_uring_enable_rings, but does not export it.
    if (!bound_) check_setup(io_uring_register(ring_.ring_fd, IORING_REGISTER_ENABLE_RINGS, {}, 0));
    bound_ = true;
    io_uring_sqe* request = io_uring_get_sqe(&ring_);
    // Only if an earlier failure of `enter` left requests behind.
    if (request == nullptr) throw Error(Status::failed, "this thread's io_uring no longer works");
    io_uring_sqe_set_data64(request, std::to_underlying(tag));
    return request;
  }

  /// Submits, and sleeps until there is a completion, a signal comes or the deadline passes.
  void enter(os::Instant deadline) {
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

  std::optional<Result> reap() {
    std::optional<Result> done;
    for (io_uring_cqe* entry = nullptr;
         io_uring_cq_ready(&ring_) != 0 && io_uring_peek_cqe(&ring_, &entry) == 0;) {
      const auto tag = static_cast<Tag>(entry->user_data);
      if (tag == Tag::send || tag == Tag::receive) done = {tag == Tag::receive, entry->res};
      io_uring_cqe_seen(&ring_, entry);
      if (tag != Tag::kick) continue;
      kick_.reset();
      listening_ = false;
      kicked_ = true;
    }
    return done;
  }

  io_uring ring_{};
  os::Event kick_;
  bool bound_ = false;      // The ring knows its thread.
  bool listening_ = false;  // A poll of `kick_` is under way.
  bool kicked_ = false;     // A kick has come that has not ended a wait yet.
};

}  // namespace trihop::channel
