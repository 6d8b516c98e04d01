#include "os/unix_socket.hpp"

#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstring>

#include "os/syscall.hpp"

namespace trihop::os {
namespace {

struct SocketAddress {
  explicit SocketAddress(std::string_view text)
      : size(offsetof(sockaddr_un, sun_path) + text.copy(raw.sun_path, max_socket_address)) {
    if (text.starts_with('@')) raw.sun_path[0] = 0;
  }
  [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&raw); }

  sockaddr_un raw{.sun_family = AF_UNIX, .sun_path = {}};
  socklen_t size;
};

Fd new_socket(int type) {
  return Fd(
      check(::socket(AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), "cannot make a socket"));
}

int socket_option(int fd, int name) {
  int value = -1;
  socklen_t size = sizeof value;
  ::getsockopt(fd, SOL_SOCKET, name, &value, &size);
  return value;
}

/// Room for what travels beside the bytes of one message.
struct alignas(cmsghdr) Ancillary {
  void append(msghdr& message, int type, std::span<const std::byte> data) {
    auto* part = reinterpret_cast<cmsghdr*>(bytes.data() + message.msg_controllen);
    std::memset(part, 0, CMSG_SPACE(data.size()));
    part->cmsg_len = CMSG_LEN(data.size());
    part->cmsg_level = SOL_SOCKET;
    part->cmsg_type = type;
    std::memcpy(CMSG_DATA(part), data.data(), data.size());
    message.msg_control = bytes.data();
    message.msg_controllen += CMSG_SPACE(data.size());
  }

  std::array<std::byte, CMSG_SPACE(sizeof(ucred)) + CMSG_SPACE(max_fds_at_once * sizeof(int))>
      bytes;
};

ssize_t send_now(int socket, const msghdr& message) {
  return retry([&] { return ::sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL); });
}

/// Out of line, since its frame would cost a new app one more page of stack.
[[gnu::noinline]] ssize_t send_with(int socket, msghdr message, std::span<const int> fds,
                                    const uid_t* uid) {
  Ancillary ancillary;
  if (!fds.empty()) ancillary.append(message, SCM_RIGHTS, std::as_bytes(fds));
  if (uid != nullptr) {
    const ucred own{::getpid(), *uid, ::getegid()};
    ancillary.append(message, SCM_CREDENTIALS, std::as_bytes(std::span(&own, 1)));
  }
  return send_now(socket, message);
}

void collect(msghdr& message, Transfer& into) {
  constexpr int pidfd_type = 4;  // SCM_PIDFD, which a peer can switch on for a socket that it made.
  if ((message.msg_flags & MSG_CTRUNC) != 0) into.fds.emplace();
  for (cmsghdr* part = CMSG_FIRSTHDR(&message); part != nullptr;
       part = CMSG_NXTHDR(&message, part)) {
    if (part->cmsg_type == SCM_CREDENTIALS && part->cmsg_len == CMSG_LEN(sizeof(ucred))) {
      ucred sender{};
      std::memcpy(&sender, CMSG_DATA(part), sizeof sender);
      into.sender = {sender.pid, sender.uid};
    }
    if (part->cmsg_type != SCM_RIGHTS && part->cmsg_type != pidfd_type) continue;
    if (!into.fds) into.fds.emplace();
    for (std::size_t at = 0; CMSG_LEN(at + sizeof(int)) <= part->cmsg_len; at += sizeof(int)) {
      int fd = -1;
      std::memcpy(&fd, CMSG_DATA(part) + at, sizeof fd);
      into.fds->emplace_back(fd);
    }
  }
}

template <class Receive>
Transfer receive_with(Receive receive) {
  auto received = retry(receive);
  // A peer that closes with unread data leaves ECONNRESET, once, ahead of what it had sent.
  if (received < 0 && errno == ECONNRESET) received = retry(receive);
  if (received < 0) return {.closed = errno != EAGAIN && errno != ENOMEM};
  return {static_cast<std::size_t>(received), received == 0};
}

}  // namespace

std::pair<Fd, Fd> socket_pair(int type) {
  std::array<int, 2> ends{};
  check(::socketpair(AF_UNIX, type | SOCK_CLOEXEC, 0, ends.data()), "cannot make a socket pair");
  return {Fd(ends[0]), Fd(ends[1])};
}

bool is_unix_socket(int fd, int type) {
  return socket_option(fd, SO_DOMAIN) == AF_UNIX && socket_option(fd, SO_TYPE) == type;
}

Identity peer_identity(int socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  check(::getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size), "cannot identify a peer");
  return {peer.pid, peer.uid};
}

void ask_for_senders(int socket) {
  const int on = 1;
  check(::setsockopt(socket, SOL_SOCKET, SO_PASSCRED, &on, sizeof on), "cannot set SO_PASSCRED");
}

Fd bind_to(std::string_view address, int type, mode_t mode) {
  Fd socket = new_socket(type);
  if (mode != 0) check(::fchmod(socket.get(), ACCESSPERMS | mode), "cannot set a socket's mode");
  const SocketAddress place(address);
  if (::bind(socket.get(), place.get(), place.size) < 0) {
    const int error = errno;
    if (error == EADDRINUSE) return {};
    fail("cannot listen at " + std::string(address), error);
  }
  return socket;
}

Fd listen_at(std::string_view address, int type, mode_t mode) {
  Fd socket = bind_to(address, type, mode);
  if (socket) check(::listen(socket.get(), SOMAXCONN), "cannot listen");
  return socket;
}

Fd connect_to(std::string_view address, int type) {
  Fd socket = new_socket(type);
  const SocketAddress place(address);
  if (::connect(socket.get(), place.get(), place.size) == 0) return socket;
  const int error = errno;
  if (error == ECONNREFUSED || error == ENOENT) return {};
  if (error == EAGAIN) throw Error(Status::busy, "the other process is accepting no connections");
  fail("cannot connect to " + std::string(address), error);
}

Transfer send_some(int socket, std::span<const iovec> parts, std::span<const int> fds, Uid uid) {
  if (fds.size() > max_fds_at_once) {
    throw Error(Status::too_large, "too many descriptors for one message");
  }
  msghdr message{};
  message.msg_iov = const_cast<iovec*>(parts.data());
  message.msg_iovlen = parts.size();
  // By itself the kernel tells the real uid. It checks any other that a sender names.
  uid_t real = 0;
  uid_t effective = 0;
  uid_t saved = 0;
  if (uid == Uid::effective) ::getresuid(&real, &effective, &saved);
  const uid_t* other_uid = real != effective ? &effective : nullptr;
  const ssize_t sent = fds.empty() && other_uid == nullptr
                           ? send_now(socket, message)
                           : send_with(socket, message, fds, other_uid);
  if (sent >= 0) return {.bytes = static_cast<std::size_t>(sent)};
  if (errno == EAGAIN) return {};
  if (errno == EPIPE || errno == ECONNRESET || errno == ENOTCONN || errno == ECONNREFUSED) {
    return {.closed = true};
  }
  if (!fds.empty() && (errno == EINVAL || errno == EBADF)) {
    throw Error(Status::bad_value,
                "the kernel will not pass one of these descriptors through a Unix socket; an "
                "io_uring is one such");
  }
  fail("cannot send");
}

Transfer receive_some(int socket, std::span<std::byte> room) {
  iovec part = to_iovec(room);
  Ancillary ancillary;
  msghdr message{};
  message.msg_iov = &part;
  message.msg_iovlen = 1;
  message.msg_control = ancillary.bytes.data();
  message.msg_controllen = ancillary.bytes.size();
  Transfer received =
      receive_with([&] { return ::recvmsg(socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC); });
  if (received.bytes != 0) collect(message, received);
  return received;
}

Transfer receive_bytes(int socket, std::span<std::byte> room) {
  return receive_with([&] { return ::recv(socket, room.data(), room.size(), MSG_DONTWAIT); });
}

}  // namespace trihop::os
