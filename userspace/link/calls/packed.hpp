#pragma once

#include "link/calls/marshal.hpp"

namespace trihop::link {

/// A parcel as a message to one peer, with any releases that are due to it. Unless it is marked as
/// sent, destroying it undoes what making it did.
class Packed {
 public:
  [[gnu::always_inline]] Packed(Marshal& marshal, Connection& to, const Header& header,
                                const Parcel& parcel)
      : message{header, parcel.bytes(), {}, header.kind == kind::reply} {
    message.header.size = static_cast<std::uint32_t>(parcel.size());
    if (to.has_releases() || !detail::ParcelAccess::attachments(parcel).empty()) [[unlikely]] {
      attach(marshal, to, parcel);
    }
  }

  void mark_sent() {
    if (table_) table_->sent = true;
    table_.reset();  // Now, as a nested handler may change the parcel.
  }

  Outgoing message;
  std::span<const int> fds;

 private:
  struct Table {
    explicit Table(Connection& peer) : to(peer) {}
    [[gnu::noinline]] ~Table() {
      for (Proxy* proxy : going_home) proxy->sent_home += sent ? 1 : 0;
      if (sent) return;
      for (const Release& each : releases) to.release(each);
      to.guard([&] {  // It may have released what it had not received yet.
        for (const auto& [offset, what, name] : entries) {
          if (what == Attached::senders) to.references.release({name.key, 1, 0});
        }
      });
    }

    TableEntry describe(Marshal& marshal, const detail::Attachment& attachment) {
      if (const Fd* fd = std::get_if<Fd>(&attachment.item)) {
        if (!*fd)
          throw Error(Status::bad_parcel, "the parcel's descriptor was lost on its way here");
        fds.push_back(fd->get());
        return {attachment.offset, Attached::fd, {}};
      }
      const Ref& object = std::get<Ref>(attachment.item);
      if (object->is_local()) {
        const auto stub = marshal.stubs.find_or_add(std::static_pointer_cast<LocalObject>(object));
        if (stub->name != context_name) marshal.peers.listen(stub->name.address);
        to.references.give(stub->name.key, stub);
        return {attachment.offset, Attached::senders, stub->name};
      }
      check_origin(static_cast<const RemoteObject&>(*object), marshal.runtime);
      auto& proxy = static_cast<Proxy&>(*object);
      if (proxy.connection.get() == &to) {
        return {attachment.offset, Attached::receivers, going_home.emplace_back(&proxy)->name};
      }
      if (proxy.connection->dead()) return {attachment.offset, Attached::dead, proxy.name};
      if (proxy.name.key != context_key)
        passed_on[proxy.connection.get()].push_back(proxy.name.key);
      return {attachment.offset, Attached::thirds, proxy.name};
    }

    /// See `Pins`.
    void pin() {
      std::array<int, 2> ends{};
      os::check(::pipe2(ends.data(), O_CLOEXEC), "cannot make a pipe");
      const Fd for_owners(ends[0]);
      pin_pipe = Fd(ends[1]);
      fds.push_back(pin_pipe.get());
      for (const auto& [owner, keys] : passed_on) {
        // An owner that is not listening gets its pin later, and without taking up a descriptor.
        const auto pipe = std::span(ends).first(owner->outbox.await_reader() ? 1 : 0);
        owner->outbox.send({{.kind = kind::pin}, std::as_bytes(std::span(keys))}, pipe);
        owner->outbox.await_reader();
      }
    }

    Connection& to;
    std::vector<TableEntry> entries;
    std::vector<Release> releases;
    std::vector<std::byte> both;
    std::vector<int> fds;
    std::vector<Proxy*> going_home;
    std::map<Connection*, std::vector<Key>> passed_on;
    Fd pin_pipe;
    bool sent = false;
  };

  [[gnu::noinline]] void attach(Marshal& marshal, Connection& to, const Parcel& parcel) {
    Table& table = *(table_ = std::make_unique<Table>(to));
    const auto& all = detail::ParcelAccess::attachments(parcel);
    table.entries.reserve(all.size());
    for (const detail::Attachment& each : all)
      table.entries.push_back(table.describe(marshal, each));
    if (!table.passed_on.empty()) table.pin();
    message.table = std::as_bytes(std::span(table.entries));
    if (to.has_releases()) {
      table.releases = to.take_releases();
      for (const auto part : {message.table, std::as_bytes(std::span(table.releases))}) {
        table.both.insert(table.both.end(), part.begin(), part.end());
      }
      message.table = table.both;
    }
    fds = table.fds;
    message.header.size += static_cast<std::uint32_t>(message.table.size());
    message.header.objects = static_cast<std::uint16_t>(all.size());
    message.header.releases = static_cast<std::uint8_t>(table.releases.size());
    message.header.fds = static_cast<std::uint8_t>(fds.size());
  }

  std::unique_ptr<Table> table_;
};

}  // namespace trihop::link
