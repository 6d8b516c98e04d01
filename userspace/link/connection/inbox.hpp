#pragma once

#include "channel/byte_queue.hpp"
#include "link/protocol.hpp"
#include "os/unix_socket.hpp"

namespace trihop::link {

/// A message that came by the socket. Its body lies in the inbox.
struct Packet {
  Header header;
  std::span<const std::byte> body;
  std::vector<Fd> fds;  ///< Fewer than the header says if either process has run out.
  Identity sender;
  bool revoked;
};

/// The same, with a body of its own.
struct Message {
  explicit Message(Packet& packet)
      : header(packet.header),
        body(packet.body.begin(), packet.body.end()),
        fds(std::move(packet.fds)) {}

  Header header;
  std::vector<std::byte> body;
  std::vector<Fd> fds;
};

/// The receiving side of a connection's socket, for one thread at a time.
class Inbox {
 public:
  /// The next whole message, if there is one. `pop` it before asking again.
  std::optional<Packet> front();
  void pop();

  enum class Read : std::uint8_t { some, none, end };
  /// Reads once. Call it only while there is no whole message, which bounds the memory.
  Read read(int socket);

  /// Thrown by `front` for a message of another version, which the rest is meaningless without.
  struct OtherVersion {
    unsigned version;
  };

 private:
  std::size_t trailer_size();

  channel::MessageQueue queue_;
  std::vector<std::vector<Fd>> fds_;
  Identity first_sender_{};  // Of the first byte in the queue.
  Identity last_sender_{};   // The kernel ends a read where the sender changes.
};

}  // namespace trihop::link
