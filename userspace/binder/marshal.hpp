#pragma once

#include <vector>

#include "binder/exports.hpp"
#include "binder/protocol.hpp"
#include "core/parcel_access.hpp"
#include "trihop/dialect.hpp"

/// Between a parcel's attachments and the driver's flat objects.
namespace trihop::binder {

class Conversation;
class Process;

flat_binder_object flatten(const Node& node);

/// Encodes parcels for the driver. A parcel holds the default dialect, which this translates.
class Flattener {
 public:
  enum class As : bool { request, reply };

  explicit Flattener(AndroidDialect dialect)
      : dialect_(dialect),
        translates_(dialect.release == AndroidDialect::Release::android12 ||
                    dialect.build != AndroidDialect::Build::system) {}

  /// Points `transaction` at `parcel`, or at a copy that lasts until the next use. Adds the local
  /// objects to `pins`, also if it throws.
  void flatten(const Parcel& parcel, As role, binder_transaction_data& transaction,
               Process& process, Conversation& conversation, std::vector<Node*>& pins) {
    transaction.data_size = parcel.size();
    transaction.data.ptr.buffer = address_of(parcel.bytes().data());
    if (parcel.sensitive()) transaction.flags |= TF_CLEAR_BUF;
    if (detail::ParcelAccess::attachments(parcel).empty() && !translates_) return;
    flatten_copy(parcel, role, transaction, process, conversation, pins);
  }

  /// Zeroes the copy of a sensitive parcel, once the driver has taken it.
  void wipe() noexcept {
    if (sensitive_) ::explicit_bzero(bytes_.data(), bytes_.size());
    sensitive_ = false;
  }

 private:
  void flatten_copy(const Parcel& parcel, As role, binder_transaction_data& transaction,
                    Process& process, Conversation& conversation, std::vector<Node*>& pins);
  void translate(const Parcel& parcel, As role);

  const AndroidDialect dialect_;
  const bool translates_;
  bool sensitive_ = false;
  std::vector<std::byte> bytes_;
  std::vector<binder_size_t> offsets_;
};

inline std::span<const std::byte> bytes_of(const binder_transaction_data& transaction) {
  return {at_address<const std::byte>(transaction.data.ptr.buffer), transaction.data_size};
}

/// Attaches a received transaction's objects and descriptors to `parcel`, which has its bytes.
/// Whatever the result, no descriptor is left without an owner.
Status attach_objects(const binder_transaction_data& transaction, Parcel& parcel, Process& process,
                      Conversation& conversation);

}  // namespace trihop::binder
