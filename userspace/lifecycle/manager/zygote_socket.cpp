#include "lifecycle/manager/zygote_socket.hpp"

#include "os/syscall.hpp"
#include "os/unix_socket.hpp"

namespace trihop::lifecycle {
namespace {

using zygote::Request;

Request request_for(Request::Kind kind, const Assignment& assignment) {
  Request request{kind, assignment.uid, assignment.start_seq, {}};
  // The kernel keeps 15 characters of a name, and the end says more than the start.
  const std::string_view name = assignment.name;
  const std::size_t length = std::min(name.size(), request.name.size() - 1);
  name.copy(request.name.data(), length, name.size() - length);
  return request;
}

}  // namespace

void ZygoteSocket::spawn(const Assignment& assignment) {
  send({request_for(Request::Kind::spawn, assignment),
        std::string(assignment.libraries),
        {invite_()}});
}

Fd ZygoteSocket::spawn_pooled(std::int64_t start_seq) {
  auto [ours, theirs] = os::socket_pair(SOCK_SEQPACKET);
  send({request_for(Request::Kind::spawn_pooled, {start_seq, 0, "trihop-pooled"}),
        {},
        {std::move(theirs), invite_()}});
  return std::move(ours);
}

bool ZygoteSocket::assign(const Fd& pooled, const Assignment& assignment) {
  return try_send(pooled.get(), {request_for(Request::Kind::spawn, assignment),
                                 std::string(assignment.libraries)});
}

void ZygoteSocket::kill(std::int64_t start_seq) {
  send({{.kind = Request::Kind::kill, .start_seq = start_seq}});
}

std::optional<zygote::News> ZygoteSocket::receive(const Fd& socket) {
  flush();  // A full socket holds requests, so an attach or a death will lead here.
  zygote::News news{};
  const ssize_t size = ::recv(socket.get(), &news, sizeof news, MSG_DONTWAIT);
  if (size == sizeof news) return news;
  if (size < 0 && errno == EAGAIN) return std::nullopt;
  throw Error(Status::failed, "the zygote is gone for good, so the activity manager stops");
}

bool ZygoteSocket::try_send(int socket, const Outgoing& packet) {
  const std::array parts{os::to_iovec(std::as_bytes(std::span(&packet.request, 1))),
                         os::to_iovec(std::as_bytes(std::span(packet.libraries)))};
  const std::array fds{packet.fds[0].get(), packet.fds[1].get()};
  const std::size_t count = packet.fds[1] ? 2 : packet.fds[0] ? 1 : 0;
  try {
    return os::send_some(socket, parts, std::span(fds).first(count)).bytes > 0;
  } catch (const Error&) {
    return false;  // Too many descriptors are in flight, or too little memory is free, for now.
  }
}

void ZygoteSocket::send(Outgoing packet) {
  flush();
  if (!unsent_.empty() || !try_send(requests_.get(), packet)) unsent_.push_back(std::move(packet));
}

void ZygoteSocket::flush() {
  while (!unsent_.empty() && try_send(requests_.get(), unsent_.front())) unsent_.pop_front();
}

}  // namespace trihop::lifecycle
