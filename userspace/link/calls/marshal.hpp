#pragma once

#include "core/parcel_access.hpp"
#include "link/calls/proxy.hpp"
#include "link/connection/peers.hpp"

namespace trihop::link {

/// Turns a parcel's objects and descriptors into a message's table, and back.
class Marshal {
 public:
  Marshal(const Transport& runtime, Stubs& stubs, Proxies& proxies, Peers& peers)
      : runtime_(runtime), stubs_(stubs), proxies_(proxies), peers_(peers) {}

  /// A parcel as a message to one peer, with any releases that are due to it. Unless it is marked
  /// as sent, destroying it undoes what making it did.
  class Packed {
   public:
    Packed(Marshal& marshal, Connection& to, const Header& header, const Parcel& parcel)
        : message{header, parcel.bytes(), {}, header.kind == kind::reply} {
      message.header.size = static_cast<std::uint32_t>(parcel.size());
      if (to.has_releases() || !detail::ParcelAccess::attachments(parcel).empty()) [[unlikely]] {
        attach(marshal, to, parcel);
      }
    }

    void mark_sent() {
      if (table_) settle();
    }

    Outgoing message;
    std::span<const int> fds;

   private:
    struct Table;
    struct Undo {
      void operator()(Table* table) const noexcept;
    };
    void attach(Marshal& marshal, Connection& to, const Parcel& parcel);
    void settle();

    std::unique_ptr<Table, Undo> table_;
  };

  /// Attaches to `parcel`, which has its bytes, what `table` lists. False if some of it was lost
  /// for want of descriptors.
  bool unpack(Thread& self, Connection& from, const Header& header,
              std::span<const std::byte> table, std::vector<Fd> fds, Parcel& parcel);

  /// Throws `Violation` unless the peer has a reference to `key`.
  static std::shared_ptr<Reference> reference(Connection& from, Key key);

 private:
  Ref dead(Name name);
  bool acquire_thirds(Thread& self, std::span<const TableEntry> entries, const Fd* pin,
                      std::vector<Ref>& objects);

  const Transport& runtime_;
  Stubs& stubs_;
  Proxies& proxies_;
  Peers& peers_;
};

}  // namespace trihop::link
