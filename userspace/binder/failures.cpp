// Why a call failed. The driver gives at most an errno value, so the rest is marked as a guess.
#include <unistd.h>

#include <system_error>

#include "binder/conversation.hpp"
#include "binder/process.hpp"
#include "os/syscall.hpp"

namespace trihop::binder {
namespace {

/// The largest call that fits the mapping of libbinder and libgbinder: 1 MiB less two pages, of
/// which one-way calls may use half.
std::size_t android_limit(bool one_way) {
  const std::size_t mapping = (1 << 20) - 2 * ::sysconf(_SC_PAGESIZE);
  return one_way ? mapping / 2 : mapping;
}

bool past_android_limit(const Parcel& request, bool one_way) {
  const std::size_t offsets = detail::ParcelAccess::attachments(request).size();
  return request.size() + offsets * sizeof(binder_size_t) > android_limit(one_way);
}

std::string android_limit_and_remedy(bool one_way) {
  return std::string("Android's libraries, which take ") + (one_way ? "one-way " : "") +
         "calls of at most " + std::to_string(android_limit(one_way)) +
         " bytes; send the data in parts, or through a descriptor";
}

/// For a call that the driver did not accept.
[[noreturn]] void fail_call(int error, const Call& call, bool one_way) {
  const std::string no_room =
      "the receiver had no room for a call of " + std::to_string(call.request.size()) + " bytes";
  const std::string guess =
      "; it may be stuck, or slower than its callers" +
      (past_android_limit(call.request, one_way) ? ", or use " + android_limit_and_remedy(one_way)
                                                 : "");
  const std::string refused = "the binder driver refused the call";
  const std::string reason =
      refused + " (" + std::generic_category().message(error) + "); perhaps ";
  const std::string contexts =
      "the object asks for its callers' security contexts, which this kernel cannot give";
  switch (error) {
    case EMSGSIZE:
      throw Error(Status::too_large, no_room + ". It does not use trihop, so probably one of " +
                                         android_limit_and_remedy(one_way));
    case ETIMEDOUT:
      throw Error(Status::timed_out, no_room + " before the deadline" + guess);
    case ENOSPC:
      throw Error(Status::busy, no_room + guess);
    case 0:
      throw Error(Status::busy,
                  refused + ", and this kernel does not say why; probably " + no_room + guess);
    case EINVAL:
      if (call.target.handle() == context_handle) {
        throw Error(Status::unsupported,
                    reason + contexts +
                        ", or the context manager is another runtime of this very process, which "
                        "the driver forbids");
      }
      [[fallthrough]];
    case EOPNOTSUPP:
      throw Error(Status::unsupported, reason + contexts);
    case EPERM:
      throw Error(
          Status::permission_denied,
          reason + "the object takes no descriptors, or a security policy forbids the call");
    default:
      os::fail(refused, error);
  }
}

/// For a call that the driver accepted, but for which no reply came.
[[noreturn]] void fail_reply(int error) {
  if (error == ENOSPC) {
    throw Error(Status::busy,
                "the call has run, but its reply did not fit in what is free of this process's "
                "4 MiB of binder memory; make fewer large calls at once");
  }
  if (error != 0) os::fail("the binder driver accepted the call, but gave no reply", error);
  throw Error(Status::busy,
              "the binder driver accepted the call and then failed it, without a reason; probably "
              "the receiver of the call or of its reply had no room for the descriptors, so close "
              "some or raise `ulimit -n`");
}

}  // namespace

/// Linux before 6.0 and the first releases of the Rust driver keep no reason.
int Conversation::last_failure() noexcept {
  if (ioctl_error_ != 0) return std::exchange(ioctl_error_, 0);
  binder_extended_error why{};
  const int error = stand_in_ == nullptr ? process_.device.request(BINDER_GET_EXTENDED_ERROR, &why)
                                         : stand_in_->extended_error(why);
  return error == 0 ? -why.param : 0;
}

bool Conversation::can_never_fit(const Call& call, bool one_way, Deadline deadline) {
  // The driver does not tell a small mapping from a full one.
  return past_android_limit(call.request, one_way) && call.target.is_foreign(deadline);
}

void Conversation::fail(const Outcome& outcome, const Call& call, bool one_way) {
  settle();
  const Device& device = process_.device;
  if (outcome.end == End::closing || device.closing()) device.fail_unusable();
  if (outcome.end == End::frozen) throw Error(Status::busy, "the object's process is frozen");
  if (outcome.end == End::failed) {
    if (outcome.delivered) fail_reply(outcome.error);
    fail_call(outcome.error, call, one_way);
  }
  if (call.target.handle() == context_handle && !outcome.delivered) {
    throw Error(
        Status::dead_object,
        device.path() + " has no context manager; start one, such as `trihop servicemanager`");
  }
  throw Error(Status::dead_object, "the object's process has died");
}

}  // namespace trihop::binder
