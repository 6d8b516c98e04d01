#pragma once

#include "link/calls/route.hpp"

namespace trihop::link {

/// Takes one peer's one-way calls from its socket and its stream as they come, so that a slow
/// handler holds up no other object, and tells it when there is room for more. Its public members
/// run under the connection's `reading` lock.
class Mailboxes final : public Reactor::Subscriber {
 public:
  Mailboxes(Marshal& marshal, Connection& connection)
      : Subscriber(connection.reactor), marshal_(marshal), connection_(connection) {}

  void receive(Packet& packet) {
    if (packet.body.empty()) fail_violation("a one-way call without its trailer");
    packet.header.size -= sizeof(Trailer);
    if (item_at<Trailer>(packet.body.last(sizeof(Trailer)), 0) != 0) {
      received_ += cost_of(packet.header);
      return count_delivered(cost_of(packet.header));
    }
    file(packet.header, [&](Batch& batch, std::span<std::byte> body) {
      copy_bytes(body.data(), packet.body.data(), body.size());
      // They may have to wait for long. If they do not fit, reading them fails.
      if (!batch.fds.empty() && os::in_reserve(packet.fds)) packet.fds.clear();
      if (packet.header.fds != 0) batch.fds.push_back(std::move(packet.fds));
    });
  }

  void accept_stream(std::span<Fd> fds) {
    if (stream_) fail_violation("a second stream");
    reactor.subscribe({connection_.shared_from_this(), this});
    stream_ = pool_.channel.accept_stream(token, fds);
  }

  void drain_stream() {
    if (!stream_ || !stream_->ring.look()) return;
    Ring& ring = stream_->ring;
    // One that has to wait for the socket is taken when that has been read.
    for (Header header{}; ring.peek(header) && connection_.has_read(header.after);) {
      if (header.kind != kind::one_way || header.fds != 0) fail_violation("a false one-way call");
      file(header, [&](Batch& /*batch*/, std::span<std::byte> body) { ring.take(body); });
    }
    ring.publish();
  }

  /// Tells the peer how much has been delivered.
  void report() { connection_.outbox.tell({.kind = kind::room, .target = reported_ = delivered_}); }

  void close() noexcept {
    stream_.reset();
    spares_.clear();
  }

 private:
  /// While others wait for a thread, a mailbox delivers no more than this in one turn.
  static constexpr std::size_t calls_per_turn = 64;
  static constexpr std::size_t max_spares = 4;

  /// What precedes each body in a batch.
  struct Record {
    Header header;
    Identity sender;
  };
  /// It outlives the parcels that read it in place.
  struct Batch final : detail::Lender {
    void take_back(const std::byte* /*data*/) noexcept override {}
    ByteQueue records;
    std::list<std::vector<Fd>> fds;  // For each record that has some.
  };
  /// The calls to one object, in order. It is a job while it has any.
  struct Mailbox final : Job, std::enable_shared_from_this<Mailbox> {
    explicit Mailbox(Mailboxes& all) : owner(all) {}
    void run(Thread& self, bool worker) noexcept override { owner.serve(*this, self, worker); }
    [[nodiscard]] bool empty() const {
      return arriving.records.empty() && delivering.records.empty();
    }

    Mailboxes& owner;
    Key key = 0;
    std::shared_ptr<void> lease;  // Also keeps the owner alive.
    std::shared_ptr<Stub> target;
    Batch arriving;    // Guarded by the connection's `reading` lock.
    Batch delivering;  // The job's own.
  };
  using Table = std::map<Key, std::shared_ptr<Mailbox>>;

  void on_event(Waiter& /*self*/) noexcept override {
    connection_.guard([&] {
      const std::scoped_lock lock(connection_.reading);
      attend(Stream::away);
    });
  }
  void attend(std::uint64_t target) {
    if (stream_) stream_->attend(target);
    drain_stream();
  }

  /// Adds a call to its mailbox. `fill` copies the body.
  [[gnu::always_inline]] void file(const Header& header, const auto& fill) {
    if (received_ - delivered_ >= one_way_room) fail_violation("more one-way calls than fit");
    table_size(header);
    if (recent_ == nullptr || recent_->key != header.target) recent_ = &open(header.target);
    const Record record{header, connection_.peer()};
    const auto room = recent_->arriving.records.room(sizeof record + header.size);
    const auto body = room.subspan(sizeof record, header.size);
    std::memcpy(room.data(), &record, sizeof record);
    fill(recent_->arriving, body);
    recent_->arriving.records.pushed(sizeof record + header.size);
    received_ += cost_of(header);
    if (header.releases != 0) connection_.on_releases(header, body);
  }

  Mailbox& open(Key key) {
    std::shared_ptr<Stub> target = connection_.references.find(key);
    if (const auto found = open_.find(key); found != open_.end()) return *found->second;
    if (spares_.empty())
      spares_.push_back(open_.extract(open_.emplace(key, std::make_shared<Mailbox>(*this)).first));
    spares_.back().key() = key;
    const std::shared_ptr<Mailbox>& mailbox =
        open_.insert(std::move(spares_.back())).position->second;
    spares_.pop_back();
    mailbox->key = key;
    mailbox->target = std::move(target);
    mailbox->lease = connection_.lease();
    // It cannot begin its turn before this thread has let go of the lock.
    if (!mailbox->target || mailbox->target->turn.take(mailbox)) pool_.push(mailbox);
    return *mailbox;
  }

  /// Takes turns, for as long as the pool can spare this thread.
  void serve(Mailbox& mailbox, Thread& self, bool worker) noexcept {
    const std::shared_ptr<void> lease = mailbox.lease;
    const std::shared_ptr<Stub> target = mailbox.target;
    const Frame* outer = std::exchange(self.frame, nullptr);
    for (bool again = true; again;) {
      connection_.guard([&] { take_turn(mailbox, self, worker, again); });
      if (again && connection_.expelled())
        again = stays_open(std::unique_lock(connection_.reading), mailbox);
      // Other senders to the object go first.
      if (auto next = target ? target->turn.give_up() : nullptr)
        pool_.push_last(std::move(next), worker);
      again = again && (!target || target->turn.take(mailbox.shared_from_this()));
      if (!again || (worker && pool_.attended())) continue;
      pool_.push_last(mailbox.shared_from_this(), worker);
      break;
    }
    self.frame = outer;
  }

  void take_turn(Mailbox& mailbox, Thread& self, bool worker, bool& again) {
    std::unique_lock lock(connection_.reading);
    attend(mailbox.key);
    if (mailbox.delivering.records.empty()) std::swap(mailbox.arriving, mailbox.delivering);
    lock.unlock();
    std::uint64_t cost = 0;
    std::size_t count = 0;
    while (!mailbox.delivering.records.empty() && wanted() && cost < one_way_room / 4) {
      cost += deliver(mailbox.delivering, mailbox.target.get(), self);
      if (++count % calls_per_turn == 0 && !pool_.attended()) break;
    }
    lock.lock();
    count_delivered(cost);
    if (stream_ && mailbox.empty() && worker && pool_.attended()) stream_->linger(count > 1);
    if (mailbox.empty()) drain_stream();
    // The writer must ring again once nobody is sure to come back for this object's calls.
    if (mailbox.empty()) attend(Stream::away);
    again = stays_open(std::move(lock), mailbox);
  }

  /// Returns the cost of the batch's first call.
  [[gnu::always_inline]] std::uint64_t deliver(Batch& batch, const Stub* target, Thread& self) {
    const auto [header, sender] = item_at<Record>(batch.records.bytes(), 0);
    const auto body = batch.records.bytes().subspan(sizeof(Record), header.size);
    const std::size_t table = table_size(header);
    const Thread::Parcels parcels(self);
    detail::ParcelAccess::borrow(parcels.request, body.first(body.size() - table), batch);
    if ((header.objects | header.fds) != 0) {
      auto fds = header.fds != 0 ? std::move(batch.fds.front()) : std::vector<Fd>();
      if (header.fds != 0) batch.fds.pop_front();
      marshal_.unpack(connection_, header, body.last(table), std::move(fds), parcels.request);
    }
    probe::receive(header, parcels.request.size());
    if (target) Dispatch::run(*target->object, sender, header.code, parcels.request, parcels.reply);
    probe::reply(header, 0, Status::ok);
    batch.records.pop(sizeof(Record) + header.size);
    return cost_of(header);
  }

  [[nodiscard]] bool wanted() const { return !connection_.expelled() && !pool_.stopping(); }

  /// Closes a mailbox, unless it has more to deliver. `serve` keeps what this lets go of.
  bool stays_open(std::unique_lock<os::Mutex> /*reading*/, Mailbox& mailbox) noexcept {
    if (!mailbox.empty() && wanted()) return true;
    if (recent_ == &mailbox) recent_ = nullptr;
    mailbox.target.reset();
    mailbox.lease.reset();
    Table::node_type spare = open_.extract(mailbox.key);
    if (!mailbox.empty() || connection_.dead() || spares_.size() == max_spares) return false;
    attempt([&] { spares_.push_back(std::move(spare)); });
    if (mailbox.arriving.records.swollen() || mailbox.delivering.records.swollen()) trim_later();
    return false;
  }

  /// Frees the spares once no call has been delivered for a while.
  void trim_later() {
    const auto trim = [this, alive = connection_.weak_from_this(), before = delivered_] {
      const std::shared_ptr<Connection> connection = alive.lock();
      if (!connection) return;
      const std::scoped_lock lock(connection->reading);
      timed_ = false;
      if (delivered_ != before) return trim_later();
      spares_.clear();
    };
    timed_ = timed_ || reactor.after(trim_interval, trim);
  }

  void count_delivered(std::uint64_t cost) {
    delivered_ += cost;
    if (delivered_ - reported_ >= one_way_room / 2) report();
  }

  Marshal& marshal_;
  Connection& connection_;
  Pool& pool_ = connection_.pool;
  std::unique_ptr<Stream> stream_;
  Table open_;
  Mailbox* recent_ = nullptr;  // The last to get a call, if it is still open.
  std::vector<Table::node_type> spares_;
  bool timed_ = false;
  std::uint64_t received_ = 0, delivered_ = 0, reported_ = 0;  // Sums of costs.
};

}  // namespace trihop::link
