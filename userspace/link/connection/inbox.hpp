#pragma once

#include "channel/byte_queue.hpp"
#include "link/protocol.hpp"
#include "os/scarcity.hpp"

namespace trihop::link {

/// A message that came by the socket. Its body lies in the inbox.
struct Packet {
  Header header;
  std::span<const std::byte> body;
  std::vector<Fd> fds;  ///< Fewer than the header says if either process has run out.
  Identity sender;
};

/// The same, with a body of its own.
struct Message {
  static Message from(Packet& packet) {
    return {packet.header, {packet.body.begin(), packet.body.end()}, std::move(packet.fds)};
  }
  Header header;
  std::vector<std::byte> body;
  std::vector<Fd> fds;
};

/// The receiving side of a connection's socket, for one thread at a time.
class Inbox {
 public:
  /// Thrown by `front` for a message of another version, which the rest is meaningless without.
  struct OtherVersion {
    unsigned version;
  };

  /// The next whole message, if there is one. `pop` it before asking again.
  std::optional<Packet> front() {
    if (queue_.empty()) return std::nullopt;
    const auto version = std::to_integer<unsigned>(queue_.bytes().front());
    if (version != wire_version) throw OtherVersion{version};
    if (queue_.missing() != 0) {
      for (std::vector<Fd>& early : fds_) {
        // Their message may never be finished. If it is, it fails as if they had not fitted.
        if (os::in_reserve(early)) early.clear();
      }
      return std::nullopt;
    }
    const Header& header = *queue_.header();
    Packet packet{header, queue_.bytes().subspan(sizeof header, header.size), {}, first_sender_};
    if (header.fds != 0 && (header.flags & flag::fds_lost) == 0) {
      if (fds_.empty()) fail_violation("a message without its descriptors");
      packet.fds = std::move(fds_.front());
      fds_.erase(fds_.begin());
      if (packet.fds.size() > header.fds) fail_violation("more descriptors than it said");
    }
    return packet;
  }

  void pop() {
    const bool large = queue_.header()->size >= kept_bytes;
    queue_.pop_message();
    first_sender_ = last_sender_;
    if (queue_.empty() && !fds_.empty()) fail_violation("descriptors without a message");
    if (large) queue_.trim();
  }

  /// After `some` the socket is most likely empty, and after `much` it is not.
  enum class Read : std::uint8_t { end, none, some, much };
  /// Reads once. Call it only while there is no whole message, which bounds the memory.
  Read read(int socket) {
    const std::span<std::byte> room = queue_.room(queue_.missing());
    os::Transfer got = os::receive_some(socket, room);
    if (got.bytes == 0) return got.closed ? Read::end : Read::none;
    if (queue_.empty()) first_sender_ = got.sender;
    last_sender_ = got.sender;
    queue_.pushed(got.bytes);
    // A read ends where descriptors do, so they are for the unfinished message or for one more.
    if (got.fds && fds_.size() == 2) fail_violation("descriptors without a message");
    if (got.fds) fds_.push_back(std::move(*got.fds));
    return got.bytes == room.size() || got.fds ? Read::much : Read::some;
  }

 private:
  MessageQueue queue_;
  std::vector<std::vector<Fd>> fds_;
  Identity first_sender_{};  // Of the first byte in the queue.
  Identity last_sender_{};   // The kernel ends a read where the sender changes.
};

}  // namespace trihop::link
