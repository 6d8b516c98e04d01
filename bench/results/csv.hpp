#pragma once

#include <span>
#include <string>
#include <string_view>

#include "bench/results/results.hpp"
#include "bench/results/round.hpp"

namespace trihop::bench {

/// results.csv: a line for each row, and a column for each counter that any row has.
std::string to_csv(const Run& run);

/// samples.csv: a line for each sample. The phases of one start share its round and its number.
inline constexpr std::string_view samples_header =
    "workload,phase,transport,size,placement,kernel,mode,unit,round,sample,value\n";
std::string sample_lines(Row pattern, std::span<const Round> rounds);

}  // namespace trihop::bench
