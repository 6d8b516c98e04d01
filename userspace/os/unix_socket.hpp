#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "trihop/fd.hpp"
#include "trihop/object.hpp"

/// Unix sockets. Nothing here ever waits, whatever a peer does to a descriptor's flags.
namespace trihop::os {

std::pair<Fd, Fd> socket_pair(int type);
bool is_unix_socket(int fd, int type);
/// Who connected or listened at the other end.
Identity peer_identity(int socket);
/// Has the kernel say who sent what is received, at both ends and on any accepted socket.
void ask_for_senders(int socket);

/// An address is the path of a file or, after an '@', a name in the abstract namespace.
inline constexpr std::size_t max_socket_address = 107;
/// Empty if the address is taken. A file gets the bits of `mode` besides the usual ones.
Fd bind_to(std::string_view address, int type = SOCK_STREAM, mode_t mode = 0);
Fd listen_at(std::string_view address, int type = SOCK_STREAM, mode_t mode = 0);
/// Empty if nobody listens there.
Fd connect_to(std::string_view address, int type = SOCK_STREAM);

inline iovec to_iovec(std::span<const std::byte> bytes) {
  return {const_cast<std::byte*>(bytes.data()), bytes.size()};
}

inline constexpr std::size_t max_fds_at_once = Parcel::max_fds + 1;
/// What a receiver sees of a sender that the kernel does not vouch for.
inline constexpr Identity nobody{0, 65534};

/// Which of a sender's uids a receiver is told.
enum class Uid : bool { real, effective };

struct Transfer {
  std::size_t bytes = 0;  ///< 0 if it would have had to wait.
  bool closed = false;
  /// Nothing if none were sent. Too few, if this process has run out.
  std::optional<std::vector<Fd>> fds;
  Identity sender = nobody;  ///< See `ask_for_senders`.
};

/// Only a peer that is gone gives `closed`. Any other failure throws, and nothing was sent.
Transfer send_some(int socket, std::span<const iovec> parts, std::span<const int> fds = {},
                   Uid uid = Uid::real);
Transfer receive_some(int socket, std::span<std::byte> room);
/// The same, but the kernel closes any descriptors that were sent.
Transfer receive_bytes(int socket, std::span<std::byte> room);

}  // namespace trihop::os
