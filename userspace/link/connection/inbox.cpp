#include "link/connection/inbox.hpp"

#include "os/scarcity.hpp"

namespace trihop::link {

std::size_t Inbox::trailer_size() {
  const Header* header = queue_.header();
  return header != nullptr && header->kind == kind::one_way ? sizeof(Trailer) : 0;
}

std::optional<Packet> Inbox::front() {
  if (queue_.empty()) return std::nullopt;
  const auto version = std::to_integer<unsigned>(queue_.bytes().front());
  if (version != wire_version) throw OtherVersion{version};
  const std::size_t trailer = trailer_size();
  if (queue_.missing(trailer) != 0) {
    for (std::vector<Fd>& early : fds_) {
      // Their message may never be finished. If it is, it fails as if they had not fitted.
      if (os::in_reserve(early)) early.clear();
    }
    return std::nullopt;
  }
  const Header& header = *queue_.header();
  const auto rest = queue_.bytes().subspan(sizeof header, header.size + trailer);
  const bool revoked = trailer != 0 && rest.back() != std::byte{0};
  Packet packet{header, rest.first(header.size), {}, first_sender_, revoked};
  if (header.fds != 0 && (header.flags & flag::fds_lost) == 0) {
    if (fds_.empty()) throw Violation("a message without its descriptors");
    packet.fds = std::move(fds_.front());
    fds_.erase(fds_.begin());
    if (packet.fds.size() > header.fds) throw Violation("more descriptors than it said");
  }
  return packet;
}

void Inbox::pop() {
  const bool large = queue_.header()->size >= channel::kept_bytes;
  queue_.pop_message(trailer_size());
  first_sender_ = last_sender_;
  if (queue_.empty() && !fds_.empty()) throw Violation("descriptors without a message");
  if (large) queue_.trim();
}

Inbox::Read Inbox::read(int socket) {
  os::Transfer got = os::receive_some(socket, queue_.room(queue_.missing(trailer_size())));
  if (got.bytes == 0) return got.closed ? Read::end : Read::none;
  if (queue_.empty()) first_sender_ = got.sender;
  last_sender_ = got.sender;
  queue_.pushed(got.bytes);
  if (got.fds) {
    // A read ends where descriptors do, so they are for the unfinished message or for one more.
    if (fds_.size() == 2) throw Violation("descriptors without a message");
    fds_.push_back(std::move(*got.fds));
  }
  return Read::some;
}

}  // namespace trihop::link
