#include "bench/replay/registry.hpp"

#include "bench/replay/codes.hpp"

namespace trihop::bench::replay {
namespace {

std::vector<Ref> read_objects(Reader& reader) {
  std::vector<Ref> objects;
  while (reader.remaining() > 0) objects.push_back(reader.read_object());
  return objects;
}

}  // namespace

void Registry::enrol(Object& registry, std::uint32_t process, const std::vector<Ref>& objects) {
  Parcel request;
  Parcel reply;
  request.write(process);
  for (const Ref& object : objects) request.write_object(object);
  registry.call(codes::enrol, request, reply);
}

std::vector<Ref> Registry::look_up(Object& registry, std::uint32_t pair) {
  Parcel request;
  Parcel reply;
  request.write(pair);
  registry.call(codes::look_up, request, reply);
  Reader reader(reply);
  return read_objects(reader);
}

void Registry::wake_servers() {
  std::vector<Ref> servers;
  {
    const std::scoped_lock lock(mutex_);
    for (const std::vector<Ref>& objects : objects_) {
      if (!objects.empty()) servers.push_back(objects.front());
    }
  }
  for (const Ref& server : servers) server->ping();
}

void Registry::on_call(Code code, Reader& request, Parcel& reply) {
  if (code == codes::greeting) return;
  const auto index = request.read<std::uint32_t>();
  std::vector<Ref> enrolled = read_objects(request);
  const std::scoped_lock lock(mutex_);
  if (code == codes::enrol) {
    objects_.at(index) = std::move(enrolled);
    return;
  }
  const Script::Pair& pair = script_->pairs.at(index);
  for (const std::uint32_t object : pair.objects) {
    reply.write_object(objects_[pair.server].at(object));
  }
}

}  // namespace trihop::bench::replay
