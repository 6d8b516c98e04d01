#include "bench/replay/traffic.hpp"

#include <cstring>
#include <span>

#include "trihop/error.hpp"

namespace trihop::bench::replay {
namespace {

template <class T>
void put_array(std::string& bytes, std::span<const T> items) {
  static_assert(std::has_unique_object_representations_v<T>);
  const std::uint64_t count = items.size();
  bytes.append(reinterpret_cast<const char*>(&count), sizeof count);
  if (count != 0) bytes.append(reinterpret_cast<const char*>(items.data()), items.size_bytes());
}

void take_bytes(std::string_view& bytes, void* to, std::size_t size) {
  if (size > bytes.size()) throw Error(Status::failed, "the traffic to replay is incomplete");
  if (size != 0) std::memcpy(to, bytes.data(), size);
  bytes.remove_prefix(size);
}

template <class Array>
Array take_array(std::string_view& bytes) {
  std::uint64_t count = 0;
  take_bytes(bytes, &count, sizeof count);
  Array items;
  items.resize(count);
  take_bytes(bytes, items.data(), count * sizeof items[0]);
  return items;
}

}  // namespace

std::string pack(const Job& job) {
  std::string bytes(1, job.first_contact ? 1 : 0);
  put_array<Call>(bytes, job.traffic.calls);
  for (const Process& process : job.traffic.processes) {
    bytes.append(reinterpret_cast<const char*>(&process.pid), sizeof process.pid);
    put_array<char>(bytes, process.name);
  }
  return bytes;
}

Job unpack(std::string_view bytes) {
  Job job;
  take_bytes(bytes, &job.first_contact, 1);
  job.traffic.calls = take_array<std::vector<Call>>(bytes);
  while (!bytes.empty()) {
    Process& process = job.traffic.processes.emplace_back();
    take_bytes(bytes, &process.pid, sizeof process.pid);
    process.name = take_array<std::string>(bytes);
  }
  return job;
}

}  // namespace trihop::bench::replay
