#include "link/calls/marshal.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "os/syscall.hpp"

namespace trihop::link {

struct Marshal::Packed::Table {
  Table(Marshal& owner, Connection& peer) : marshal(owner), to(peer) {}

  TableEntry describe(const detail::Attachment& attachment) {
    if (const Fd* fd = std::get_if<Fd>(&attachment.item)) {
      if (!*fd) throw Error(Status::bad_parcel, "the parcel's descriptor was lost on its way here");
      fds.push_back(fd->get());
      return {attachment.offset, Attached::fd, {}};
    }
    const Ref& object = std::get<Ref>(attachment.item);
    if (object->is_local()) {
      auto stub = marshal.stubs_.find_or_add(std::static_pointer_cast<LocalObject>(object));
      const Name name = stub->name;
      if (name != context_name) marshal.peers_.listen(name.address);
      to.references.give(name.key, std::move(stub));
      given.push_back(name.key);
      return {attachment.offset, Attached::senders, name};
    }
    check_origin(static_cast<const RemoteObject&>(*object), marshal.runtime_);
    auto& proxy = static_cast<Proxy&>(*object);
    if (&proxy.connection() == &to) {
      going_home.push_back(&proxy);
      return {attachment.offset, Attached::receivers, proxy.name()};
    }
    if (proxy.connection().dead()) return {attachment.offset, Attached::dead, proxy.name()};
    if (proxy.name().key != context_key) passed_on[&proxy.connection()].push_back(proxy.name().key);
    return {attachment.offset, Attached::thirds, proxy.name()};
  }

  /// See `Pins`.
  void pin() {
    std::array<int, 2> ends{};
    os::check(::pipe2(ends.data(), O_CLOEXEC), "cannot make a pipe");
    const Fd for_owners(ends[0]);
    pin_pipe = Fd(ends[1]);
    fds.push_back(pin_pipe.get());
    for (const auto& [owner, keys] : passed_on) {
      const auto body = std::as_bytes(std::span(keys));
      // An owner that is not listening gets its pin later, and without taking up a descriptor.
      const std::size_t count = owner->outbox.await_reader() ? 1 : 0;
      owner->outbox.send(
          {{.kind = kind::pin, .size = static_cast<std::uint32_t>(body.size())}, body},
          std::span(ends).first(count));
      owner->outbox.await_reader();
    }
  }

  template <class Item>
  void append(const Item& item) {
    const auto more = std::as_bytes(std::span(&item, 1));
    bytes.insert(bytes.end(), more.begin(), more.end());
  }

  Marshal& marshal;
  Connection& to;
  std::vector<std::byte> bytes;
  std::vector<int> fds;
  std::vector<Key> given;
  std::vector<Proxy*> going_home;
  std::vector<Release> releases;
  std::map<Connection*, std::vector<Key>> passed_on;
  Fd pin_pipe;
};

void Marshal::Packed::attach(Marshal& marshal, Connection& to, const Parcel& parcel) {
  table_.reset(new Table(marshal, to));
  Table& table = *table_;
  const auto& all = detail::ParcelAccess::attachments(parcel);
  table.bytes.reserve((all.size() + 1) * sizeof(TableEntry));
  for (const detail::Attachment& each : all) table.append(table.describe(each));
  if (!table.passed_on.empty()) table.pin();
  if (to.has_releases()) table.releases = to.take_releases();
  for (const Release& each : table.releases) table.append(each);

  message.table = table.bytes;
  fds = table.fds;
  message.header.size += static_cast<std::uint32_t>(table.bytes.size());
  message.header.objects = static_cast<std::uint16_t>(all.size());
  message.header.releases = static_cast<std::uint8_t>(table.releases.size());
  message.header.fds = static_cast<std::uint8_t>(fds.size());
}

void Marshal::Packed::settle() {
  for (Proxy* proxy : table_->going_home) proxy->sent_home();
  delete table_.release();
}

void Marshal::Packed::Undo::operator()(Table* table) const noexcept {
  const std::unique_ptr<Table> owned(table);
  for (const Release& each : table->releases) table->to.release(each);
  try {
    for (const Key key : table->given) table->to.references.release({key, 1, 0});
  } catch (const Violation&) {
    table->to.expel();  // It released what it had not received yet.
  }
}

std::shared_ptr<Reference> Marshal::reference(Connection& from, Key key) {
  std::shared_ptr<Reference> found = from.references.find(key);
  if (!found) throw Violation("an object that it does not hold");
  return found;
}

Ref Marshal::dead(Name name) { return proxies_.acquire(peers_.nobody(), {&name, 1}).front(); }

/// Fills in `objects` for the entries that are third processes', one owner at a time.
bool Marshal::acquire_thirds(Thread& self, std::span<const TableEntry> entries, const Fd* pin,
                             std::vector<Ref>& objects) {
  std::map<Address, std::vector<std::size_t>> by_owner;
  for (std::size_t index = 0; index < entries.size(); ++index) {
    const auto& [offset, what, name] = entries[index];
    if (what != Attached::thirds) continue;
    if ((name.address == context_address) != (name.key == context_key)) {
      throw Violation("a false name");
    }
    if (!stubs_.owns(name)) {
      by_owner[name.address].push_back(index);
    } else if (const std::shared_ptr<Stub> stub = stubs_.find(name.key)) {
      objects[index] = stub->object;
    }
  }
  bool complete = true;
  const std::vector<int> pipe =
      pin != nullptr && *pin ? std::vector{pin->get()} : std::vector<int>();
  for (const auto& [address, indices] : by_owner) {
    std::vector<Name> names;
    names.reserve(indices.size());
    for (const std::size_t index : indices) names.push_back(entries[index].name);
    try {
      std::vector<Ref> proxies = proxies_.acquire(peers_.dial(self, address), names, pipe);
      for (std::size_t at = 0; at < names.size(); ++at) objects[indices[at]] = proxies[at];
    } catch (const Error& error) {
      // A context that this process may not or will not enter is as good as dead.
      complete &= error.status() == Status::permission_denied;
    }
  }
  return complete;
}

bool Marshal::unpack(Thread& self, Connection& from, const Header& header,
                     std::span<const std::byte> table, std::vector<Fd> fds, Parcel& parcel) {
  bool complete = fds.size() == header.fds;
  fds.resize(header.fds);
  std::vector<TableEntry> entries(header.objects);
  std::size_t in_parcel = 0;
  bool has_thirds = false;
  for (std::size_t index = 0; index < entries.size(); ++index) {
    entries[index] = item_at<TableEntry>(table, index);
    in_parcel += entries[index].what == Attached::fd ? 1 : 0;
    has_thirds |= entries[index].what == Attached::thirds;
  }
  if (in_parcel > std::min(fds.size(), Parcel::max_fds)) throw Violation("a missing descriptor");
  std::vector<Ref> thirds(has_thirds ? entries.size() : 0);
  if (has_thirds) {
    complete &=
        acquire_thirds(self, entries, in_parcel < fds.size() ? &fds.back() : nullptr, thirds);
  }

  auto next_fd = fds.begin();
  const auto item = [&](std::size_t index) -> std::variant<Ref, Fd> {
    const Name name = entries[index].name;
    switch (entries[index].what) {
      case Attached::fd:
        return std::move(*next_fd++);
      case Attached::senders:
        return proxies_.receive(from.shared_from_this(), name);
      case Attached::receivers: {
        const std::shared_ptr<Stub> stub = reference(from, name.key)->stub;
        from.references.came_home(name.key);
        return stub ? stub->object : dead(name);
      }
      case Attached::thirds:
        if (thirds[index]) return std::move(thirds[index]);
        [[fallthrough]];
      case Attached::dead:
        return dead(name);
    }
    throw Violation("an unknown kind of object");
  };
  for (std::size_t index = 0; index < entries.size(); ++index) {
    std::variant<Ref, Fd> attachment = item(index);
    try {
      detail::ParcelAccess::attach(parcel, entries[index].offset, std::move(attachment));
    } catch (const Error& error) {
      throw Violation(error.what());
    }
  }
  return complete;
}

}  // namespace trihop::link
