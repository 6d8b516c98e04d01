// The parts of AIDL's encoding that need no template: parcelables, descriptors and exceptions.
#include "trihop/aidl.hpp"

#include <algorithm>

#include "core/parcel_access.hpp"

namespace trihop {
namespace {

struct ExceptionCode {
  std::int32_t word;
  Status status;
};
constexpr std::int32_t null_pointer_word = -4;
constexpr std::int32_t illegal_state_word = -5;
constexpr std::int32_t service_specific_word = -8;
/// Java's servers send these two, each with a block that means nothing to us.
constexpr std::int32_t noted_operations_word = -127;  // Another header follows.
constexpr std::int32_t strict_mode_word = -128;       // The call has succeeded.
constexpr std::array<ExceptionCode, 6> exception_codes{{{-1, Status::permission_denied},
                                                        {-2, Status::bad_parcel},
                                                        {-3, Status::bad_value},
                                                        {null_pointer_word, Status::bad_value},
                                                        {illegal_state_word, Status::illegal_state},
                                                        {-7, Status::unsupported}}};

struct UnexpectedNull : Error {
  using Error::Error;
};

unsigned& nesting_depth() {
  thread_local unsigned depth = 0;
  return depth;
}

void write_exception_head(Parcel& reply, std::int32_t word, std::string_view message) {
  const bool sensitive = reply.sensitive();
  reply.clear();
  if (sensitive) reply.mark_sensitive();
  reply.write(word);
  try {
    reply.write_string(message);
  } catch (const Error&) {
    reply.write_string("the error's message is too long or not UTF-8");
  }
  reply.write<std::int32_t>(0);  // No stack trace.
}

void skip_extra_header(Reader& reply) {
  const auto size = reply.read<std::uint32_t>();  // It counts its own four bytes.
  if (size < 4 || size - 4 > reply.remaining()) {
    throw Error(Status::bad_parcel, "the reply's extra header has a false size");
  }
  reply.read_bytes(size - 4);
}

/// Reads the rest of a header whose first word is not 0.
[[gnu::cold, gnu::noinline]] void read_unusual_header(Reader& reply, std::int32_t word) {
  for (; word == noted_operations_word; word = reply.read<std::int32_t>()) skip_extra_header(reply);
  if (word == 0) return;
  if (word == strict_mode_word) return skip_extra_header(reply);
  const std::string message = reply.read_nullable_string().value_or("the service gave no message");
  if (word == service_specific_word) {
    // Releases disagree on whether a stack trace's size counts itself, but the code comes last.
    if (reply.read<std::int32_t>() != 0 && reply.remaining() > 4) {
      reply.read_bytes(reply.remaining() - 4);
    }
    throw ServiceError(reply.read<std::int32_t>(), message);
  }
  const auto* known = std::ranges::find(exception_codes, word, &ExceptionCode::word);
  const Status status = known != exception_codes.end() ? known->status : Status::failed;
  if (!message.empty()) throw Error(status, message);
  if (word == null_pointer_word) throw Error(status, "the service met null where it allows none");
  throw Error(status, "the service gave no message but: " + std::string(describe(status)));
}

/// Throws `error`, which is being handled, again; in more words if the object is of another type.
[[noreturn, gnu::cold, gnu::noinline]] void explain_refusal(const Error& error, Object& object,
                                                            std::string_view descriptor, Code code,
                                                            Deadline deadline) {
  const Status status = error.status();
  if (status != Status::wrong_interface && status != Status::unknown_code) throw;
  // Only a status comes back from a refused call, so the object is asked what it is.
  std::string actual;
  try {
    actual = object.interface(deadline);
  } catch (const Error&) {
    actual.clear();
  }
  const std::string wanted(descriptor);
  if (!actual.empty() && actual != wanted) {
    throw Error(status, "the call is for " + wanted + ", but the object is " + actual);
  }
  if (status == Status::unknown_code) {
    throw Error(status, "the object has no method " + std::to_string(code) + " of " + wanted +
                            "; perhaps it has an older version of the interface");
  }
  if (actual.empty()) {
    throw Error(status, "the object refused a call for " + wanted + ", and names no interface");
  }
  throw Error(status, "the object is " + wanted +
                          ", but refused the call's token or an object in it; "
                          "perhaps it speaks another Android dialect (Options::dialect)");
}

}  // namespace

void Codec<Fd>::write(Parcel& parcel, const Fd& fd) {
  parcel.write<std::int32_t>(1);
  parcel.write<std::int32_t>(0);  // No second descriptor for reporting errors.
  parcel.write_fd(fd.get());
}

Fd Codec<Fd>::read(Reader& reader) {
  detail::expect_present(reader);
  const bool has_second = reader.read<std::int32_t>() != 0;
  Fd fd = reader.read_fd();
  if (has_second) reader.read_fd();
  return fd;
}

namespace detail {

void fail_null(std::string_view what) {
  throw UnexpectedNull(Status::bad_parcel, "there is null where " + std::string(what) +
                                               " is due; in AIDL, @nullable allows that");
}

void expect_present(Reader& reader) {
  if (reader.read<std::int32_t>() == 0) fail_null("a value");
}

Nesting::Nesting() {
  constexpr unsigned most = 256;
  if (nesting_depth() == most) {
    throw Error(Status::too_large, "the parcel's values are nested more than 256 levels deep");
  }
  ++nesting_depth();
}

Nesting::~Nesting() { --nesting_depth(); }

std::size_t read_count(Reader& reader, std::size_t least_bytes_each) {
  const auto count = reader.read<std::int32_t>();
  if (count < 0 || static_cast<std::size_t>(count) > reader.remaining() / least_bytes_each) {
    if (count == -1) fail_null("an array");
    throw Error(Status::bad_parcel,
                "the parcel cannot hold an array of " + std::to_string(count) + " items");
  }
  return count;
}

void expect_count(Reader& reader, std::size_t size) {
  const std::size_t count = read_count(reader, 1);
  if (count == size) return;
  throw Error(Status::bad_parcel, "the parcel has " + std::to_string(count) +
                                      " items for an array of " + std::to_string(size));
}

std::size_t read_out_length(Reader& request, std::size_t item_size) {
  constexpr std::size_t too_many_bytes = 1'000'000;  // As in Android.
  const auto length = request.read<std::int32_t>();
  if (length == -1) fail_null("an array");
  if (length < 0 || length * item_size >= too_many_bytes) {
    throw Error(Status::too_large, "an out array must take less than 1,000,000 bytes");
  }
  return length;
}

std::size_t read_tag(Reader& reader, std::size_t count) {
  expect_present(reader);
  const auto tag = reader.read<std::uint32_t>();
  if (tag < count) return tag;
  throw Error(Status::bad_value, "a union holds field " + std::to_string(tag) +
                                     ", and this version of it has only " + std::to_string(count));
}

void write_holder(Parcel& parcel, bool vintf, const Held* held) {
  parcel.write<std::int32_t>(1);
  parcel.write<std::int32_t>(vintf ? 1 : 0);
  const std::size_t start = parcel.size();
  parcel.write<std::int32_t>(0);
  if (held == nullptr) return;
  parcel.write_string(held->type);
  Reader value(held->value);
  expect_present(value);
  parcel.write_from(value, value.remaining());
  const auto size = static_cast<std::int32_t>(parcel.size() - start - 4);
  std::memcpy(&ParcelAccess::writable_bytes(parcel)[start], &size, sizeof size);
}

std::shared_ptr<const Held> read_holder(Reader& reader, bool vintf) {
  expect_present(reader);
  if (reader.read<std::int32_t>() != (vintf ? 1 : 0)) {
    throw Error(Status::bad_value, "only one side has @VintfStability on a holder's parcelable");
  }
  const auto size = reader.read<std::uint32_t>();
  if (size == 0) return nullptr;
  const auto check = [](bool holds) {
    if (!holds) throw Error(Status::bad_parcel, "a ParcelableHolder has a false size");
  };
  check(size % 4 == 0 && size <= reader.remaining());
  const std::size_t end = reader.remaining() - size;
  auto held = std::make_shared<Held>();
  held->type = reader.read_string();
  check(reader.remaining() >= end);
  held->value.write<std::int32_t>(1);
  held->value.write_from(reader, reader.remaining() - end);
  return held;
}

bool operator==(const Held& left, const Held& right) {
  const auto same = [](const Attachment& one, const Attachment& other) {
    return one.offset == other.offset && one.item == other.item;
  };
  return left.type == right.type && std::ranges::equal(left.value.bytes(), right.value.bytes()) &&
         std::ranges::equal(ParcelAccess::attachments(left.value),
                            ParcelAccess::attachments(right.value), same);
}

std::size_t begin_parcelable(Parcel& parcel) {
  parcel.write<std::int32_t>(1);
  const std::size_t start = parcel.size();
  parcel.write<std::int32_t>(0);
  return start;
}

void end_parcelable(Parcel& parcel, std::size_t start) {
  const auto size = static_cast<std::int32_t>(parcel.size() - start);
  std::memcpy(&ParcelAccess::writable_bytes(parcel)[start], &size, sizeof size);
}

std::size_t enter_parcelable(Reader& reader) {
  expect_present(reader);
  const std::size_t available = reader.remaining();
  const auto size = reader.read<std::uint32_t>();
  if (size < 4 || size % 4 != 0 || size > available) {
    throw Error(Status::bad_parcel, "a parcelable has a false size");
  }
  return available - size;
}

void leave_parcelable(Reader& reader, std::size_t end) {
  if (reader.remaining() < end) throw Error(Status::bad_parcel, "a parcelable overruns its size");
  reader.read_bytes(reader.remaining() - end);
}

void write_exception(Parcel& reply) {
  try {
    throw;
  } catch (const UnexpectedNull& error) {
    write_exception_head(reply, null_pointer_word, error.what());
  } catch (const ServiceError& error) {
    write_exception_head(reply, service_specific_word, error.what());
    reply.write(error.code());
  } catch (const Error& error) {
    const auto* known = std::ranges::find(exception_codes, error.status(), &ExceptionCode::status);
    write_exception_head(reply, known != exception_codes.end() ? known->word : illegal_state_word,
                         error.what());
  } catch (const std::exception& error) {
    write_exception_head(reply, illegal_state_word, error.what());
  }
}

void write_null_exception(Parcel& reply) {
  try {
    throw;
  } catch (const UnexpectedNull&) {
    write_exception(reply);
  }
}

void rethrow_exception(Reader& reply) {
  if (const auto word = reply.read<std::int32_t>(); word != 0) read_unusual_header(reply, word);
}

Reader call(Object& object, Code code, const Parcel& request, Parcel& reply, Deadline deadline,
            std::string_view descriptor) {
  try {
    object.call(code, request, reply, deadline);
  } catch (const Error& error) {
    explain_refusal(error, object, descriptor, code, deadline);
  }
  if (request.sensitive()) reply.mark_sensitive();
  Reader reader(reply);
  rethrow_exception(reader);
  return reader;
}

void fail_unread(const Reader& request) {
  throw Error(Status::bad_parcel, "the call has " + std::to_string(request.remaining()) +
                                      " bytes behind the method's last argument");
}

void fail_permission(std::string_view descriptor, Code code) {
  throw Error(Status::permission_denied, "the caller lacks a permission that method " +
                                             std::to_string(code) + " of " +
                                             std::string(descriptor) + " requires");
}

void fail_unknown_code(Code code) {
  throw Error(Status::unknown_code, "the object has no method " + std::to_string(code));
}

void fail_null_call(std::string_view descriptor) {
  throw Error(Status::bad_value, "a call to a null " + std::string(descriptor));
}

}  // namespace detail
}  // namespace trihop
