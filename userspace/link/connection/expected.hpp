#pragma once

#include "link/connection/inbox.hpp"

namespace trihop::link {

/// What comes by the socket for a particular call: its reply, or the descriptors of a message on a
/// lane. A call is known by its chain and serial.
class Expected {
 public:
  /// It is resumed once the message is there, or never will be.
  struct Reply : Continuation {
    std::optional<Message> message;
  };

  /// False if `limit` are expected already.
  bool expect(const Header& call, const std::shared_ptr<Reply>& reply, std::size_t limit) {
    const std::scoped_lock lock(mutex_);
    if (closed_) reply->resume();
    return closed_ || (replies_.size() < limit && replies_.emplace(id_of(call), reply).second);
  }
  /// Ends the expectation. Null if there was none.
  std::shared_ptr<Reply> take(const Header& call) {
    const std::scoped_lock lock(mutex_);
    const auto entry = replies_.extract(id_of(call));
    return entry ? std::move(entry.mapped()) : nullptr;
  }
  void on_reply(Message message) {
    const std::shared_ptr<Reply> reply = take(message.header);
    if (!reply) fail_violation("a false reply");
    reply->message = std::move(message);
    reply->resume();
  }
  /// No more replies will come.
  void close() {
    std::unique_lock lock(mutex_);
    closed_ = true;
    const auto replies = std::exchange(replies_, {});
    lock.unlock();
    for (const auto& [id, reply] : replies) reply->resume();
  }

  void on_descriptors(Packet& packet) {
    const std::scoped_lock lock(mutex_);
    descriptors_.erase(id_of(packet.header));
    if (packet.header.fds == 0) return;
    if (descriptors_.size() == 2 * max_calls || !packet.body.empty()) {
      fail_violation("descriptors without a message");
    }
    // Their message may never come. If it does, it fails as if they had not fitted.
    const bool many = !descriptors_.empty() || packet.fds.size() > 8;
    if (many && os::in_reserve(packet.fds)) packet.fds.clear();
    descriptors_.emplace(id_of(packet.header), Message::from(packet));
  }
  std::vector<Fd> take_descriptors(const Header& message) {
    const std::scoped_lock lock(mutex_);
    const auto entry = descriptors_.extract(id_of(message));
    if (entry && entry.mapped().header.fds == message.fds) return std::move(entry.mapped().fds);
    fail_violation("a message without its descriptors");
  }
  /// No more of them will be taken.
  void drop_descriptors() {
    const std::scoped_lock lock(mutex_);
    descriptors_.clear();
  }

 private:
  using Id = std::pair<Chain, std::uint32_t>;
  static Id id_of(const Header& call) { return {call.chain, call.serial}; }

  os::Mutex mutex_;  // No other lock is taken under it.
  std::map<Id, std::shared_ptr<Reply>> replies_;
  std::map<Id, Message> descriptors_;
  bool closed_ = false;
};

}  // namespace trihop::link
