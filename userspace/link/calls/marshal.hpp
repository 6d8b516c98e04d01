#pragma once

#include "core/parcel_access.hpp"
#include "link/calls/proxy.hpp"
#include "link/connection/peers.hpp"

namespace trihop::link {

/// Turns a message's table into a parcel's objects and descriptors. `Packed` does the reverse.
struct Marshal {
  const Transport& runtime;
  Stubs& stubs;
  Proxies& proxies;
  Peers& peers;

  /// Attaches to `parcel`, which has its bytes, what `table` lists. False if some of it was lost
  /// for want of descriptors.
  bool unpack(Connection& from, const Header& header, std::span<const std::byte> table,
              std::vector<Fd> fds, Parcel& parcel) {
    bool complete = fds.size() == header.fds;
    fds.resize(header.fds);
    std::size_t in_parcel = 0;
    std::map<Address, std::vector<Name>> thirds;
    for (std::size_t index = 0; index < header.objects; ++index) {
      const auto [offset, what, name] = item_at<TableEntry>(table, index);
      if (what == Attached::fd) ++in_parcel;
      if (what == Attached::thirds && !stubs.owns(name)) thirds[name.address].push_back(name);
      const bool is_false = (name.address == context_address) != (name.key == context_key);
      if (what == Attached::thirds && is_false) fail_violation("a false name");
    }
    if (in_parcel > std::min(fds.size(), Parcel::max_fds)) fail_violation("a missing descriptor");

    std::map<Name, Ref> acquired;
    for (const auto& [address, names] : thirds) {
      try {
        const bool pinned = in_parcel < fds.size() && fds.back();
        const auto pin = numbers_of(std::span(fds).last(pinned ? 1 : 0));
        const std::shared_ptr<Connection> owner = peers.dial(address);
        const auto made = owner ? proxies.acquire(owner, names, pin) : std::vector<Ref>();
        for (std::size_t at = 0; at < made.size(); ++at) acquired[names[at]] = made[at];
      } catch (const Error& error) {
        // A context that this process may not or will not enter is as good as dead.
        complete &= error.status() == Status::permission_denied;
      }
    }

    for (std::size_t index = 0, next_fd = 0; index < header.objects; ++index) {
      const auto [offset, what, name] = item_at<TableEntry>(table, index);
      using Item = std::variant<Ref, Fd>;
      Item item = what == Attached::fd ? Item(std::move(fds[next_fd++]))
                                       : object(from, what, name, acquired);
      try {
        detail::ParcelAccess::attach(parcel, offset, std::move(item));
      } catch (const Error& error) {
        fail_violation(error.what());
      }
    }
    return complete;
  }

 private:
  Ref object(Connection& from, Attached what, Name name, const std::map<Name, Ref>& acquired) {
    if (what > Attached::dead) fail_violation("an unknown kind of object");
    if (what == Attached::senders) return proxies.receive(from.shared_from_this(), name);
    if (what == Attached::thirds && acquired.contains(name)) return acquired.at(name);
    std::shared_ptr<Stub> own;
    if (what == Attached::thirds && stubs.owns(name)) own = stubs.find(name.key);
    if (what == Attached::receivers) own = from.references.came_home(name.key);
    return own ? own->object : proxies.acquire(peers.nobody(), {&name, 1}).front();
  }
};

}  // namespace trihop::link
