#include "cli/compare.hpp"

#include <memory>

#include "cli/commands.hpp"

namespace trihop::cli {
namespace {

template <class Item>
std::string names_of(const std::vector<Item>& items) {
  constexpr std::size_t line_width = 68;
  std::string text;
  for (const Item& item : items) {
    if (!text.empty())
      text += text.size() - text.rfind('\n') + item.name.size() > line_width ? ",\n" : ", ";
    text += item.name;
  }
  return text;
}

}  // namespace

void add_run_options(Command command, bench::CompareOptions& options) {
  bench::Selection& selection = options.selection;
  command
      .option("--transports", selection.transports,
              "By default all that can run of:\n" + names_of(bench::all_contenders()))
      .comma_separated()
      .value_name("A,B");
  command
      .option("--placement", selection.placements,
              "same (one CPU), cross (two, the default) or free (unpinned)")
      .comma_separated()
      .value_name("P,P");
  command
      .option("--kernel", options.kernel,
              "host, 6.1, 6.12, 6.18, latest, debug or a path; several are\n"
              "set side by side. By default the host, and then 6.12 if the\n"
              "host lacks binder")
      .value_name("K,K");
  command.option("--arch", options.arch, "The guest's: x86_64 or arm64. By default this machine's")
      .value_name("A");
  command.option("--accel", options.accel, "auto, kvm or tcg. By default $TRIHOP_ACCEL, or auto")
      .value_name("A");
  command.flag("--count-instructions", options.count_instructions,
               "Count instructions in a guest with one CPU");
  command.flag("--profile", options.profile, "Also make flame graphs, of each workload");
  command.flag("--no-profile", options.no_profile, "Leave them out of a plain run too");
  command.option("--out", options.out, "The folder for the results").value_name("DIR");
  command.option("--rounds", selection.rounds, "How often to run each row; 0 to suit the machine")
      .value_name("N");
  command.option("--round-ms", selection.round_ms, "The time of one round; 0 to suit the machine")
      .value_name("MS");
  command.option("--binder-device", selection.binder_device, "One that has no context manager")
      .value_name("PATH");
  command.flag("--samples", options.samples, "Also write every sample, to samples.csv");
  command.flag("--verbose", options.verbose, "Print the full tables in a plain run too");
  command.flag("--markdown", options.markdown, "Print the tables as Markdown");
}

void add_compare(Command root) {
  const auto options = std::make_shared<bench::CompareOptions>();
  bench::Selection& selection = options->selection;
  std::vector<bench::Workload> workloads = bench::all_workloads();
  std::erase_if(workloads, [](const bench::Workload& each) { return each.needs_input; });
  Command command =
      root.subcommand("compare", "Measure calls and service starts over each transport",
                      "trihop compare --workloads call --transports shm,socket --sizes 64,4096");
  command
      .option("--workloads", selection.workloads,
              "By default call, oneway, phone and four starts. There are:\n" + names_of(workloads))
      .comma_separated()
      .value_name("A,B");
  command.option("--sizes", selection.sizes, "Bytes of payload, such as 64, 4K or 1M")
      .comma_separated()
      .value_name("N,N");
  add_run_options(command, *options);
  const auto in_guest = std::make_shared<bool>();
  command.flag("--for-host", *in_guest, "").hidden();
  command.action([options, in_guest] {
    if (!*in_guest) return bench::compare(*options);
    bench::answer_host();
    return 0;
  });
}

}  // namespace trihop::cli
