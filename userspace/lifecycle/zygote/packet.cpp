#include "lifecycle/zygote/packet.hpp"

#include <sys/socket.h>

#include <cstring>
#include <utility>

#include "os/syscall.hpp"

namespace trihop::lifecycle::zygote {

bool Packet::receive(int socket, PathRoom& room) {
  std::array parts{iovec{&request, sizeof request}, iovec{room.data(), room.size()}};
  std::array<int, 2> numbers{-1, -1};
  alignas(cmsghdr) std::array<std::byte, CMSG_SPACE(sizeof numbers)> control{};
  msghdr message{.msg_iov = parts.data(),
                 .msg_iovlen = parts.size(),
                 .msg_control = control.data(),
                 .msg_controllen = control.size()};
  const auto size = os::retry([&] { return ::recvmsg(socket, &message, MSG_CMSG_CLOEXEC); });
  if (std::cmp_less(size, sizeof request)) return false;
  if (const cmsghdr* rights = CMSG_FIRSTHDR(&message)) {
    std::memcpy(numbers.data(), CMSG_DATA(rights), rights->cmsg_len - CMSG_LEN(0));
  }
  paths = {room.data(), size - sizeof request};
  fds = {Fd(numbers[0]), Fd(numbers[1])};
  lost_fds = (message.msg_flags & MSG_CTRUNC) != 0;
  return true;
}

}  // namespace trihop::lifecycle::zygote
