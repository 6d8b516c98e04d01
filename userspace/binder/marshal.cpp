#include "binder/marshal.hpp"

#include "binder/process.hpp"
#include "core/wire.hpp"

namespace trihop::binder {
namespace {

using detail::ParcelAccess;

/// The nice value below which a handler never falls; with 19 it simply takes its caller's.
constexpr std::uint32_t lowest_priority = 19;

static_assert(sizeof(binder_fd_object) == sizeof(wire::FlatObject) &&
              sizeof(flat_binder_object) == sizeof(wire::FlatObject));

template <class T>
void store(std::vector<std::byte>& bytes, std::size_t offset, const T& value) {
  std::memcpy(&bytes[offset], &value, sizeof value);
}

template <class T>
T load(std::span<const std::byte> bytes, std::size_t offset) {
  T value;
  std::memcpy(&value, &bytes[offset], sizeof value);
  return value;
}

}  // namespace

flat_binder_object flatten(const Node& node) {
  flat_binder_object flat{};
  flat.hdr.type = BINDER_TYPE_BINDER;
  flat.flags = lowest_priority | FLAT_BINDER_FLAG_ACCEPTS_FDS;
  flat.binder = address_of(&node);
  return flat;
}

void Flattener::translate(const Parcel& parcel, As role) {
  // A token is known by its bytes, so that one written by hand or passed on is translated too.
  constexpr std::array<std::uint32_t, 3> token{wire::strict_mode_policy,
                                               static_cast<std::uint32_t>(wire::no_work_source),
                                               wire::system_header};
  if (role == As::request && bytes_.size() >= sizeof token &&
      std::memcmp(bytes_.data(), token.data(), sizeof token) == 0) {
    store(bytes_, 8, wire::header_of(dialect_.build));
  }

  for (const std::uint32_t offset : ParcelAccess::null_offsets(parcel)) {
    store(bytes_, offset + sizeof(wire::FlatObject),
          wire::stability_word(Stability::unmarked, dialect_));
  }
  const Stability own =
      dialect_.build == AndroidDialect::Build::vendor ? Stability::vendor : Stability::system;
  for (const auto& [offset, item] : ParcelAccess::attachments(parcel)) {
    const Ref* object = std::get_if<Ref>(&item);
    const std::size_t at = offset + sizeof(wire::FlatObject);
    // A parcel that came from a peer may end right after an object.
    if (object == nullptr || at + sizeof(wire::StabilityWord) > bytes_.size()) continue;
    Stability level = wire::stability_in(load<wire::StabilityWord>(bytes_, at));
    const bool ours =
        (*object)->is_local() || static_cast<const Proxy&>(**object).handle() == context_handle;
    if (ours && (*object)->stability() == Stability::unmarked) level = own;
    if (level != Stability::unmarked) store(bytes_, at, wire::stability_word(level, dialect_));
  }
}

void Flattener::flatten_copy(const Parcel& parcel, As role, binder_transaction_data& transaction,
                             Process& process, Conversation& conversation,
                             std::vector<Node*>& pins) {
  // A copy, because the parcel may be read-only memory, or on its way out on other threads too.
  wipe();
  bytes_.assign(parcel.bytes().begin(), parcel.bytes().end());
  sensitive_ = parcel.sensitive();
  offsets_.clear();
  for (const auto& [offset, item] : ParcelAccess::attachments(parcel)) {
    offsets_.push_back(offset);
    if (const Fd* fd = std::get_if<Fd>(&item)) {
      binder_fd_object flat{};
      flat.hdr.type = BINDER_TYPE_FD;
      flat.fd = fd->get();
      store(bytes_, offset, flat);
    } else if (const Ref& object = std::get<Ref>(item); object->is_local()) {
      process.pool.start();
      pins.push_back(&process.exports.pin(std::static_pointer_cast<LocalObject>(object)));
      store(bytes_, offset, binder::flatten(*pins.back()));
    } else {
      check_origin(static_cast<RemoteObject&>(*object), process);
      flat_binder_object flat{};
      flat.hdr.type = BINDER_TYPE_HANDLE;
      flat.handle = process.proxies.send(static_cast<Proxy&>(*object), conversation);
      store(bytes_, offset, flat);
    }
  }
  if (translates_) translate(parcel, role);
  transaction.data.ptr.buffer = address_of(bytes_.data());
  transaction.data.ptr.offsets = address_of(offsets_.data());
  transaction.offsets_size = offsets_.size() * sizeof(binder_size_t);
}

Status attach_objects(const binder_transaction_data& transaction, Parcel& parcel, Process& process,
                      Conversation& conversation) {
  // The driver has checked that the objects lie inside the buffer, in order, and has rewritten
  // them. A peer that is not trihop may still send too many, or kinds that parcels do not have.
  const auto bytes = bytes_of(transaction);
  const std::span offsets(at_address<const binder_size_t>(transaction.data.ptr.offsets),
                          transaction.offsets_size / sizeof(binder_size_t));
  const bool fits = bytes.size() <= Parcel::max_size && offsets.size() <= Parcel::max_objects;
  Status status = fits ? Status::ok : Status::too_large;
  std::size_t fds = 0;
  for (const binder_size_t offset : offsets) {
    const auto type = load<binder_object_header>(bytes, offset).type;
    if (type == BINDER_TYPE_FD) {
      Fd fd(static_cast<int>(load<binder_fd_object>(bytes, offset).fd));
      if (++fds > Parcel::max_fds) status = Status::too_large;
      if (status == Status::ok) ParcelAccess::attach(parcel, offset, std::move(fd));
    } else if (status != Status::ok) {
      continue;
    } else if (type == BINDER_TYPE_HANDLE) {
      const auto handle = load<flat_binder_object>(bytes, offset).handle;
      ParcelAccess::attach(parcel, offset, process.proxies.receive(handle, conversation));
    } else if (type == BINDER_TYPE_BINDER) {
      const auto* node = at_address<const Node>(load<flat_binder_object>(bytes, offset).binder);
      ParcelAccess::attach(parcel, offset, node->object);
    } else {
      status = Status::bad_parcel;
    }
  }
  return status;
}

}  // namespace trihop::binder
