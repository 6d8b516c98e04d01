#include "link/calls/mailboxes.hpp"

#include "core/dispatch.hpp"
#include "link/probes.hpp"

namespace trihop::link {
namespace {

/// While others wait for a thread, a mailbox delivers no more than this in one turn.
constexpr std::size_t calls_per_turn = 64;
constexpr std::size_t max_spares = 4;

/// A batch outlives the parcels that read it in place.
struct LentByBatch final : detail::Lender {
  void take_back(const std::byte* /*data*/) noexcept override {}
};

}  // namespace

void Mailbox::run(Thread& self, bool worker) noexcept {
  const std::shared_ptr<void> lease = lease_;
  const Frame* outer = std::exchange(self.frame, nullptr);
  for (bool again = true; again;) {
    std::uint64_t cost = 0;
    std::size_t count = 0;
    try {
      owner_.begin_turn(*this);
      cost = deliver(self, count);
    } catch (const std::exception&) {
      owner_.connection_.expel();
    }
    again = owner_.end_turn(*this, cost, worker, count > 1);
  }
  self.frame = outer;
}

/// Returns the cost of what it has delivered.
std::uint64_t Mailbox::deliver(Thread& self, std::size_t& count) {
  Connection& connection = owner_.connection_;
  const Pool& pool = owner_.pool_;
  LentByBatch lender;
  std::uint64_t cost = 0;
  channel::ByteQueue& records = delivering_.records;
  while (!records.empty() && !connection.expelled() && !pool.stopping() &&
         cost < one_way_room / 4) {
    const auto [header, sender] = item_at<Record>(records.bytes(), 0);
    const std::span<const std::byte> body = records.bytes().subspan(sizeof(Record), header.size);
    const std::size_t table = table_size(header);
    const Thread::Parcels parcels(self);
    detail::ParcelAccess::borrow(parcels.request(), body.first(body.size() - table), lender);
    if ((header.objects | header.fds) != 0) {
      std::vector<Fd> fds;
      if (header.fds != 0) {
        fds = std::move(delivering_.fds.front());
        delivering_.fds.pop_front();
      }
      owner_.marshal_.unpack(self, connection, header, body.last(table), std::move(fds),
                             parcels.request());
    }
    probe::receive(header, parcels.request().size());
    if (target_->stub) {
      Dispatch::run(*target_->stub->object, sender, header.code, parcels.request(),
                    parcels.reply());
    }
    probe::reply(header, 0, Status::ok);
    records.pop(sizeof(Record) + header.size);
    cost += cost_of(header);
    if (++count % calls_per_turn == 0 && !pool.attended()) break;
  }
  return cost;
}

void Mailboxes::begin_turn(Mailbox& mailbox) {
  const std::scoped_lock lock(connection_.reading);
  if (stream_) {
    stream_->attend(mailbox.target_->key);
    drain_stream();
  }
  if (mailbox.delivering_.records.empty()) std::swap(mailbox.arriving_, mailbox.delivering_);
}

/// True if this thread is to take another turn at once.
bool Mailboxes::end_turn(Mailbox& mailbox, std::uint64_t cost, bool worker, bool batches) {
  const std::shared_ptr<Mailbox> alive = mailbox.shared_from_this();
  std::shared_ptr<void> lease;  // These are destroyed after the lock.
  std::shared_ptr<Reference> target = mailbox.target_;
  std::unique_lock lock(connection_.reading);
  const auto has_more = [&] {
    return !mailbox.delivering_.records.empty() || !mailbox.arriving_.records.empty();
  };
  bool failed = false;
  try {
    count_delivered(cost);
    if (stream_ && !has_more()) {
      if (worker && pool_.attended()) stream_->linger(batches);
      drain_stream();
    }
    // The writer must ring again once nobody is sure to come back for this object's calls.
    if (stream_ && !has_more()) {
      stream_->attend(channel::Stream::away);
      drain_stream();
    }
  } catch (const std::exception&) {
    failed = true;
  }
  const bool again = has_more() && !failed && !connection_.expelled() && !pool_.stopping();
  if (!again) {
    target->mailbox = nullptr;
    if (recent_ == &mailbox) recent_ = nullptr;
    mailbox.target_.reset();
    lease.swap(mailbox.lease_);
    if (!has_more() && !connection_.dead() && spares_.size() < max_spares) spares_.push_back(alive);
    if (mailbox.arriving_.records.swollen() || mailbox.delivering_.records.swollen()) swollen_();
  }
  lock.unlock();
  if (failed) connection_.expel();
  if (!again) connection_.references.unhold(target->key);
  // Other senders to the object go first.
  if (std::shared_ptr<Job> next = target->stub ? target->stub->turn.give_up() : nullptr) {
    pool_.push_last(std::move(next), worker);
  }
  if (!again || (target->stub && !target->stub->turn.take(alive))) return false;
  if (worker && pool_.attended()) return true;
  pool_.push_last(alive, worker);
  return false;
}

void Mailboxes::count_delivered(std::uint64_t cost) {
  delivered_ += cost;
  if (delivered_ - reported_ >= one_way_room / 2) report();
}

void Mailboxes::report() {
  reported_ = delivered_;
  connection_.outbox.send({.kind = kind::room, .target = delivered_});
}

void Mailboxes::open_mailbox(Key key) {
  const std::shared_ptr<Reference> target = connection_.references.hold(key);
  if (!target) throw Violation("an object that it does not hold");
  if (target->mailbox == nullptr) {
    if (spares_.empty()) spares_.push_back(std::make_shared<Mailbox>(*this));
    const std::shared_ptr<Mailbox> mailbox = std::move(spares_.back());
    spares_.pop_back();
    mailbox->target_ = target;
    mailbox->lease_ = connection_.lease();
    target->mailbox = mailbox.get();
    recent_ = mailbox.get();
    // It cannot begin its turn before this thread has let go of the lock.
    if (!target->stub || target->stub->turn.take(mailbox)) pool_.push(mailbox);
  }
  recent_ = target->mailbox;
}

/// Where the body of a call goes, in `recent_`.
std::span<std::byte> Mailboxes::make_record(const Header& header) {
  if (received_ - delivered_ >= one_way_room) throw Violation("more one-way calls than fit");
  if (recent_ == nullptr || recent_->target_->key != header.target) open_mailbox(header.target);
  const Mailbox::Record record{header, connection_.peer()};
  const auto room = recent_->arriving_.records.room(sizeof record + header.size);
  std::memcpy(room.data(), &record, sizeof record);
  return room.subspan(sizeof record, header.size);
}

void Mailboxes::file_record(const Header& header, std::span<const std::byte> body) {
  table_size(header);
  recent_->arriving_.records.pushed(sizeof(Mailbox::Record) + header.size);
  received_ += cost_of(header);
  if (header.releases != 0) connection_.on_releases(header, body);
}

void Mailboxes::receive(Packet& packet) {
  if (packet.revoked) {
    received_ += cost_of(packet.header);
    return count_delivered(cost_of(packet.header));
  }
  const std::span<std::byte> body = make_record(packet.header);
  channel::copy_bytes(body.data(), packet.body.data(), body.size());
  if (packet.header.fds != 0) {
    // They may have to wait for long. If they do not fit, reading them fails.
    if (!recent_->arriving_.fds.empty() && os::in_reserve(packet.fds)) packet.fds.clear();
    recent_->arriving_.fds.push_back(std::move(packet.fds));
  }
  file_record(packet.header, body);
}

void Mailboxes::accept_stream(std::vector<Fd> fds) {
  if (stream_) throw Violation("a second stream");
  subscription_.emplace(reactor_).on_event(
      [this, alive = connection_.weak_from_this()](Thread& /*self*/) {
        if (const auto connection = alive.lock()) on_bell();
      });
  stream_ = reactor_.channel().accept_stream(subscription_->token(), std::move(fds));
}

void Mailboxes::on_bell() {
  try {
    const std::scoped_lock lock(connection_.reading);
    if (!stream_) return;
    stream_->attend(channel::Stream::away);
    drain_stream();
  } catch (const std::exception&) {
    connection_.expel();
  }
}

void Mailboxes::drain_stream() {
  if (!stream_) return;
  channel::Ring& ring = stream_->ring();
  if (!ring.look()) return;
  // One that has to wait for the socket is taken when that has been read.
  for (Header header{}; ring.peek(header) && connection_.has_read(header.after);) {
    if (header.kind != kind::one_way || header.fds != 0) throw Violation("a false one-way call");
    const std::span<std::byte> body = make_record(header);
    ring.take(body);
    file_record(header, body);
  }
  ring.publish();
  if (stream_->swollen()) swollen_();
}

bool Mailboxes::trim() {
  const bool idle = std::exchange(delivered_at_trim_, delivered_) == delivered_;
  if (idle) spares_.clear();
  return (stream_ && stream_->trim()) || !idle;
}

void Mailboxes::close() noexcept {
  subscription_.reset();
  stream_.reset();
  spares_.clear();
}

}  // namespace trihop::link
