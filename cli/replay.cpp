#include <unistd.h>

#include <cstdio>
#include <memory>

#include "bench/replay/import/import.hpp"
#include "cli/commands.hpp"
#include "cli/compare.hpp"
#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::cli {
namespace {

namespace replay = bench::replay;

struct ReplayOptions {
  std::string trace;
  bool describe = false;
  bool first_contact = false;
  bench::CompareOptions run;
};

int describe_trace(const ReplayOptions& options) {
  const auto [traffic, notes] = replay::import_file(options.trace);
  for (const std::string& note : notes) std::fprintf(stderr, "trihop: warning: %s\n", note.c_str());
  os::write_all(STDOUT_FILENO, replay::describe(traffic), "cannot print the description");
  return 0;
}

void load_trace(ReplayOptions& options) {
  auto [traffic, notes] = replay::import_file(options.trace);
  const auto length = traffic.length();
  if (length > std::chrono::hours(1)) {
    throw Error(Status::bad_value,
                "the trace's calls span more than the limit of one hour, and each round would take "
                "as long; record a shorter trace");
  }
  if (options.first_contact) notes.emplace_back("each pair's first contact is in the measurement");
  options.run.notes = std::move(notes);
  options.run.selection.workloads = {"replay"};
  options.run.selection.input = {replay::pack({std::move(traffic), options.first_contact}), length};
}

}  // namespace

void add_replay(Command root) {
  const auto options = std::make_shared<ReplayOptions>();
  Command command =
      root.subcommand("replay", "Make the calls of a binder trace over each transport",
                      "trihop replay phone.perfetto-trace --count-instructions");
  command
      .option("TRACE", options->trace,
              "From Perfetto, ftrace, atrace, trace-cmd, systrace or\n"
              "`trihop trace`; plain, gzip, zstd or zip")
      .required()
      .value_name("FILE");
  command.flag("--describe", options->describe, "Only print what the trace holds, as JSON");
  command.flag("--first-contact", options->first_contact,
               "Include what it costs each pair of processes to meet");
  add_run_options(command, options->run);
  command.action([options] {
    if (options->describe) return describe_trace(*options);
    load_trace(*options);
    return bench::compare(options->run);
  });
}

}  // namespace trihop::cli
