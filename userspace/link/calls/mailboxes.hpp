#pragma once

#include <list>

#include "link/calls/marshal.hpp"

namespace trihop::link {

class Mailboxes;

/// One peer's one-way calls to one object, in order. It is a job while it has any.
class Mailbox final : public Job, public std::enable_shared_from_this<Mailbox> {
 public:
  explicit Mailbox(Mailboxes& owner) : owner_(owner) {}
  void run(Thread& self, bool worker) noexcept override;

 private:
  friend class Mailboxes;

  /// What precedes each body in a batch.
  struct Record {
    Header header;
    Identity sender;
  };
  struct Batch {
    channel::ByteQueue records;
    std::list<std::vector<Fd>> fds;  // For each record that has some.
  };

  std::uint64_t deliver(Thread& self, std::size_t& count);

  Mailboxes& owner_;
  std::shared_ptr<void> lease_;  // Also keeps the owner alive.
  std::shared_ptr<Reference> target_;
  Batch arriving_;    // Guarded by the connection's `reading` lock.
  Batch delivering_;  // The job's own.
};

/// Takes one peer's one-way calls from its socket and its stream as they come, so that a slow
/// handler holds up no other object, and tells it when there is room for more. Unless a member says
/// otherwise, it runs under the connection's `reading` lock.
class Mailboxes {
 public:
  /// `swollen` is called when there is memory for `trim` to give back.
  Mailboxes(Connection& connection, Reactor& reactor, Pool& pool, Marshal& marshal,
            std::function<void()> swollen)
      : connection_(connection),
        reactor_(reactor),
        pool_(pool),
        marshal_(marshal),
        swollen_(std::move(swollen)) {}

  void receive(Packet& packet);
  void accept_stream(std::vector<Fd> fds);
  void drain_stream();
  /// Tells the peer how much has been delivered.
  void report();

  /// As `Lane::trim`.
  bool trim();
  void close() noexcept;

 private:
  friend class Mailbox;

  void on_bell();
  std::span<std::byte> make_record(const Header& header);
  void file_record(const Header& header, std::span<const std::byte> body);
  void open_mailbox(Key key);
  void count_delivered(std::uint64_t cost);
  // These two take the lock.
  void begin_turn(Mailbox& mailbox);
  bool end_turn(Mailbox& mailbox, std::uint64_t cost, bool worker, bool batches);

  Connection& connection_;
  Reactor& reactor_;
  Pool& pool_;
  Marshal& marshal_;
  std::function<void()> swollen_;

  std::optional<Reactor::Subscription> subscription_;
  std::unique_ptr<channel::Stream> stream_;
  Mailbox* recent_ = nullptr;  // The last to get a call, if it is still open.
  std::vector<std::shared_ptr<Mailbox>> spares_;
  // Sums of costs.
  std::uint64_t received_ = 0;
  std::uint64_t delivered_ = 0;
  std::uint64_t reported_ = 0;
  std::uint64_t delivered_at_trim_ = 0;
};

}  // namespace trihop::link
