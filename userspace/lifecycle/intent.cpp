#include "lifecycle/intent.hpp"

namespace trihop {
namespace {

void check_size(std::size_t size) {
  if (size <= Codec<Intent>::max_size) return;
  throw Error(Status::too_large, "an intent may take 64 KiB; send more through a bound object");
}

}  // namespace

void Codec<Intent>::write(Parcel& parcel, const Intent& intent) {
  const std::size_t start = detail::begin_parcelable(parcel);
  parcel.write_string(intent.package);
  parcel.write_string(intent.service);
  parcel.write_string(intent.action);
  parcel.write(static_cast<std::int32_t>(intent.categories.size()));
  for (const std::string& category : intent.categories) parcel.write_string(category);
  parcel.write(static_cast<std::int32_t>(intent.extras.size()));
  for (const auto& [key, value] : intent.extras) {
    parcel.write_string(key);
    parcel.write_string(value);
  }
  detail::end_parcelable(parcel, start);
  check_size(parcel.size() - start);
}

Intent Codec<Intent>::read(Reader& reader) {
  const std::size_t end = detail::enter_parcelable(reader);
  check_size(reader.remaining() - end + sizeof(std::int32_t));
  Intent intent{reader.read_string(), reader.read_string(), reader.read_string()};
  for (auto left = detail::read_count(reader, 4); left > 0; --left) {
    intent.categories.insert(reader.read_string());
  }
  for (auto left = detail::read_count(reader, 8); left > 0; --left) {
    std::string key = reader.read_string();
    intent.extras.emplace(std::move(key), reader.read_string());
  }
  if (reader.remaining() != end) {
    throw Error(Status::bad_value, "an intent holds only text, and no descriptors or objects");
  }
  return intent;
}

}  // namespace trihop
