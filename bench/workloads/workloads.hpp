#pragma once

#include <optional>
#include <string>

#include "bench/harness/trial.hpp"

/// Each function runs one round, in a process that is its own to pin and to fork from.
/// docs/benchmarks.md says what each measures.
namespace trihop::bench::workloads {

Round parcel(const Trial& trial);

Round call(const Trial& trial);
Round nested(const Trial& trial);
Round pass_object(const Trial& trial);
Round pass_fd(const Trial& trial);
Round blob(const Trial& trial);
Round blob_remap(const Trial& trial);
Round blob_fresh(const Trial& trial);
Round connect(const Trial& trial);
Round oneway(const Trial& trial);

Round call_events(const Trial& trial);
std::optional<std::string> call_events_obstacle();

Round load(const Trial& trial);
Round hog(const Trial& trial);
Round hog_rt(const Trial& trial);
std::optional<std::string> hog_rt_obstacle();

Round clients(const Trial& trial);
Round idle(const Trial& trial);

Round start_cold(const Trial& trial);
Round start_pooled(const Trial& trial);
Round start_warm(const Trial& trial);
Round start_running(const Trial& trial);
Round bind_cold(const Trial& trial);
Round bind_pooled(const Trial& trial);
Round declared(const Trial& trial);
Round declared_warm(const Trial& trial);

}  // namespace trihop::bench::workloads
