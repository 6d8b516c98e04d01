#include "tests/replay/samples.hpp"

#include <fmt/core.h>
#include <zlib.h>
#include <zstd.h>

#include <protozero/pbf_writer.hpp>

namespace trihop::bench::replay::samples {
namespace {

struct Thread {
  const char* name;
  int tid;
  int tgid;
};
constexpr Thread app{"app", 100, 100};
constexpr Thread system_main{"system", 200, 200};
constexpr Thread worker{"a-1 [2] b: (c)", 201, 200};
constexpr Thread hal{"hal", 300, 300};

struct Transaction {
  int microseconds;
  Thread from;
  Thread to;
  int object;  // 0 in a reply.
  int flags;
  int size;
};
constexpr Transaction transactions[]{
    {0, system_main, {"gone", 555, 500}, 0, 0, 4},  // Its call came before the trace.
    {100, app, worker, 7, 0x12, 120},
    {120, worker, app, 9, 0x10, 0},
    {140, app, worker, 0, 0, 0},
    {160, worker, hal, 11, 0x11, 64},
    {180, worker, app, 0, 0x8, 2000},
    {1100, hal, system_main, 8, 0x10, 16},
};
constexpr int to_size = 1;
constexpr int to_receive = 10;

std::string numbers(std::initializer_list<std::pair<int, std::int64_t>> fields) {
  std::string message;
  protozero::pbf_writer writer(message);
  for (const auto& [field, value] : fields) writer.add_int64(field, value);
  return message;
}

std::string field(int number, const std::string& contents) {
  std::string message;
  protozero::pbf_writer(message).add_bytes(number, contents);
  return message;
}

std::string little_endian(std::uint64_t value, int size) {
  std::string bytes;
  for (; size > 0; --size, value >>= 8) bytes += static_cast<char>(value);
  return bytes;
}

}  // namespace

Traffic story() {
  using std::chrono::microseconds;
  return {{{"app", 100}, {"system", 200}, {"hal", 300}},
          {{microseconds(0), 0, 1, 0, 0, none, 120, 2000, false, true},
           {microseconds(20), 1, 0, 0, 0, 0, 0, 0, false, true},
           {microseconds(60), 1, 2, 0, 0, 0, 64, none, true, false},
           {microseconds(1000), 2, 1, 0, 1, none, 16, none, false, false}}};
}

std::string ftrace(std::string_view layout) {
  std::string text = "# tracer: nop\n#\n";
  const auto line = [&](const Thread& thread, int microseconds, const std::string& event) {
    const std::string time = fmt::format("4321.{:06}", microseconds);
    text += fmt::format(fmt::runtime(layout), fmt::arg("name", thread.name),
                        fmt::arg("tid", thread.tid), fmt::arg("tgid", thread.tgid),
                        fmt::arg("time", time));
    text += " " + event + "\n";
  };
  line(app, 0, "tracing_mark_write: B|100|</script> binder_transaction: transaction=1");
  for (int id = -3; const auto& [at, from, to, object, flags, size] : transactions) {
    const bool reply = object == 0;
    line(from, at,
         fmt::format("binder_transaction: transaction={} dest_node={} dest_proc={} dest_thread={} "
                     "reply={:d} flags={:#x} code=0x5f",
                     ++id, object, to.tgid, reply ? to.tid : 0, reply, flags));
    line(from, at + to_size,
         fmt::format("binder_transaction_alloc_buf: transaction={} data_size={} offsets_size=8", id,
                     size));
    line(to, at + to_receive, fmt::format("binder_transaction_received: transaction={}", id));
  }
  return text;
}

std::string perfetto_packet(int number, const std::string& contents) {
  return field(1, field(number, contents));
}

std::string perfetto() {
  std::string cpus[2]{numbers({{1, 0}}), numbers({{1, 1}})};
  const auto event = [&](const Thread& thread, int microseconds, const std::string& body) {
    const std::int64_t time = 4'321'000'000'000 + 1000 * microseconds;
    cpus[thread.tgid == 200 ? 0 : 1] += field(2, numbers({{1, time}, {2, thread.tid}}) + body);
  };
  for (int id = -3; const auto& [at, from, to, object, flags, size] : transactions) {
    const int reply = object == 0 ? 1 : 0;
    event(from, at,
          field(50, numbers({{1, ++id},
                             {2, object},
                             {3, to.tgid},
                             {4, reply * to.tid},
                             {5, reply},
                             {7, flags}})));
    event(from, at + to_size, field(323, numbers({{1, size}, {2, id}})));
    event(to, at + to_receive, field(51, numbers({{1, id}})));
  }
  std::string tree = field(2, numbers({{1, worker.tid}, {3, worker.tgid}}));
  for (const Thread& thread : {app, system_main, hal}) {
    tree += field(1, numbers({{1, thread.tid}}) + field(3, thread.name) + field(3, "--flag"));
  }
  return perfetto_packet(1, cpus[0]) + perfetto_packet(1, cpus[1]) + perfetto_packet(2, tree);
}

std::string deflated(std::string_view bytes, Header header) {
  z_stream stream{};
  ::deflateInit2(&stream, 6, Z_DEFLATED, static_cast<int>(header), 8, Z_DEFAULT_STRATEGY);
  std::string in(bytes);
  std::string out(::deflateBound(&stream, in.size()), '\0');
  stream.next_in = reinterpret_cast<Bytef*>(in.data());
  stream.avail_in = in.size();
  stream.next_out = reinterpret_cast<Bytef*>(out.data());
  stream.avail_out = out.size();
  ::deflate(&stream, Z_FINISH);
  out.resize(stream.total_out);
  ::deflateEnd(&stream);
  return out;
}

std::string zstd(std::string_view bytes) {
  std::string out(::ZSTD_compressBound(bytes.size()), '\0');
  out.resize(::ZSTD_compress(out.data(), out.size(), bytes.data(), bytes.size(), 1));
  return out;
}

std::string zip_member(const std::string& name, std::string_view bytes, Method method,
                       bool streamed) {
  const std::string data =
      method == Method::stored ? std::string(bytes) : deflated(bytes, Header::raw);
  const std::string facts =
      little_endian(::crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()), 4) +
      little_endian(data.size(), 4) + little_endian(bytes.size(), 4);
  return "PK\3\4" + little_endian(20, 2) + little_endian(streamed ? 8 : 0, 2) +
         little_endian(static_cast<int>(method), 6) + (streamed ? std::string(12, '\0') : facts) +
         little_endian(name.size(), 4) + name + data + (streamed ? "PK\7\b" + facts : "");
}

}  // namespace trihop::bench::replay::samples
