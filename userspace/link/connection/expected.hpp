#pragma once

#include <algorithm>
#include <functional>
#include <list>
#include <mutex>

#include "link/connection/inbox.hpp"
#include "os/scarcity.hpp"

namespace trihop::link {

/// What comes by the socket for a particular call, until a thread collects it: a reply, or the
/// descriptors of a message on a lane. A call is known by its chain and serial.
class Expected {
 public:
  using Late = std::function<void(Message)>;

  /// Makes a place for the reply to `call`. False if there are `limit` already.
  bool expect_reply(const Header& call, std::size_t limit) {
    const std::scoped_lock lock(mutex_);
    if (replies_.size() >= limit) return false;
    replies_.push_back({call});
    return true;
  }
  bool has_reply(const Header& call) {
    const std::scoped_lock lock(mutex_);
    return find(replies_, call)->message.has_value();
  }
  /// Ends the expectation. If the reply has not come and `late` is set, that will get it.
  std::optional<Message> collect_reply(const Header& call, Late late = {}) {
    const std::scoped_lock lock(mutex_);
    const auto entry = find(replies_, call);
    std::optional<Message> reply = std::move(entry->message);
    if (reply || !late || closed_) {
      replies_.erase(entry);
    } else {
      entry->late = std::move(late);
    }
    return reply;
  }
  void on_reply(Packet& packet) {
    std::unique_lock lock(mutex_);
    const auto entry = find(replies_, packet.header);
    if (entry == replies_.end() || entry->message) throw Violation("a false reply");
    if (!entry->late) return void(entry->message.emplace(packet));
    const Late late = std::move(entry->late);
    replies_.erase(entry);
    lock.unlock();
    late(Message(packet));
  }

  void on_descriptors(Packet& packet) {
    const std::scoped_lock lock(mutex_);
    std::erase_if(descriptors_, [&](const Entry& each) { return each.is(packet.header); });
    if (packet.header.fds == 0) return;
    if (descriptors_.size() == 2 * max_calls || !packet.body.empty()) {
      throw Violation("descriptors without a message");
    }
    // Their message may never come. If it does, it fails as if they had not fitted.
    constexpr std::size_t few = 8;
    if ((!descriptors_.empty() || packet.fds.size() > few) && os::in_reserve(packet.fds)) {
      packet.fds.clear();
    }
    descriptors_.push_back({packet.header, Message(packet)});
  }
  std::vector<Fd> collect_descriptors(const Header& message) {
    const std::scoped_lock lock(mutex_);
    const auto entry = find(descriptors_, message);
    if (entry == descriptors_.end() || entry->call.fds != message.fds) {
      throw Violation("a message without its descriptors");
    }
    std::vector<Fd> fds = std::move(entry->message->fds);
    descriptors_.erase(entry);
    return fds;
  }

  /// No more replies will come.
  void close() {
    std::vector<Late> dropped;  // Destroyed after the lock.
    const std::scoped_lock lock(mutex_);
    closed_ = true;
    std::erase_if(replies_, [&](Entry& each) {
      return each.late && dropped.emplace_back(std::move(each.late));
    });
  }
  /// Nor will any descriptors be collected.
  void clear() {
    const std::scoped_lock lock(mutex_);
    descriptors_.clear();
  }

 private:
  struct Entry {
    [[nodiscard]] bool is(const Header& other) const {
      return call.chain == other.chain && call.serial == other.serial;
    }
    Header call;
    std::optional<Message> message;
    Late late;
  };
  static std::list<Entry>::iterator find(std::list<Entry>& entries, const Header& call) {
    return std::ranges::find_if(entries, [&](const Entry& each) { return each.is(call); });
  }

  std::mutex mutex_;  // No other lock is taken under it.
  std::list<Entry> replies_;
  std::list<Entry> descriptors_;
  bool closed_ = false;
};

}  // namespace trihop::link
