// results.json, which `trihop diff` reads from anywhere.
#include "bench/results/json.hpp"
#include "tests/fuzz/fuzz.hpp"

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace trihop;
  bench::Run run;
  try {
    run = bench::parse_results(fuzz::Input(data, size).text());
  } catch (const Error& error) {
    fuzz::require(error.status() == Status::bad_value);
    return 0;
  }
  const std::string written = bench::to_json(run);
  fuzz::require(bench::to_json(bench::parse_results(written)) == written);
  for (const bench::Row& row : run.rows) {
    const bench::Row* base = bench::baseline(run, row);
    fuzz::require(base == nullptr || bench::comparable(*base, row));
    fuzz::require(!bench::format_value(row.p50, row.unit).empty());
    fuzz::require(!bench::format_size(row.size).empty());
  }
  return 0;
}
