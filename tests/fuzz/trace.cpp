// Traces of every format, which `trihop replay` reads from anywhere.
#include "bench/replay/import/import.hpp"
#include "bench/replay/script.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "trihop/parcel.hpp"

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace trihop;
  using namespace bench::replay;
  Traffic traffic;
  try {
    const Limits small{1 << 20, 1 << 16, 100, 8, 8, 16};
    traffic = import_bytes(fuzz::Input(data, size).text(), small).traffic;
  } catch (const Error& error) {
    fuzz::require(error.status() == Status::bad_value);
    return 0;
  }
  fuzz::require(!traffic.calls.empty() && traffic.calls.front().time.count() == 0);
  fuzz::require(std::ranges::is_sorted(traffic.calls, {}, &Call::time));
  for (std::size_t index = 0; index < traffic.calls.size(); ++index) {
    const Call& call = traffic.calls[index];
    fuzz::require(std::max(call.client, call.server) < traffic.processes.size());
    fuzz::require(call.object < Parcel::max_objects);
    if (call.parent == none) continue;
    fuzz::require(call.parent < index);
    const Call& parent = traffic.calls[call.parent];
    fuzz::require(!parent.oneway && parent.server == call.client);
  }
  fuzz::require(unpack(pack({traffic})).traffic == traffic);
  fuzz::require(Script(traffic).threads > 0);
  return 0;
}
