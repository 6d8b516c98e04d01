#include <bit>
#include <charconv>
#include <memory>

#include "cli/commands.hpp"
#include "ebpf/trace/tracer.hpp"
#include "trihop/error.hpp"

namespace trihop::cli {
namespace {

struct TraceArguments {
  trace::Options options;
  std::string out = options.out;
  std::vector<std::string> pids;
  double duration = 0;
  std::int64_t buffer = options.buffer_mib;
  std::int64_t timeline = static_cast<std::int64_t>(options.timeline_calls);
  bool no_probes = false;
};

void require(bool condition, const std::string& message) {
  if (!condition) throw Error(Status::bad_value, message);
}

pid_t parse_pid(const std::string& word) {
  pid_t pid = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), pid);
  require(error == std::errc() && *end == '\0' && pid > 0,
          "--pid takes process ids, not '" + word + "'");
  return pid;
}

trace::Options checked(const TraceArguments& arguments) {
  trace::Options options = arguments.options;
  options.out = arguments.out;
  options.probes = !arguments.no_probes;
  for (const std::string& word : arguments.pids) options.pids.push_back(parse_pid(word));
  require(arguments.duration >= 0 && arguments.duration <= 1e9,
          "--duration must be from 0 to 1000000000 seconds");
  if (arguments.duration > 0) {
    options.duration =
        std::chrono::nanoseconds(static_cast<std::int64_t>(arguments.duration * 1e9));
  }
  options.buffer_mib = static_cast<std::uint32_t>(arguments.buffer);
  require(
      arguments.buffer > 0 && arguments.buffer <= 1024 && std::has_single_bit(options.buffer_mib),
      "--buffer must be a power of two from 1 to 1024");
  require(arguments.timeline >= 0 && arguments.timeline <= 1'000'000,
          "--timeline must be from 0 to 1000000");
  options.timeline_calls = static_cast<std::size_t>(arguments.timeline);
  return options;
}

}  // namespace

void add_trace(Command root, const os::InheritedState& inherited) {
  const auto arguments = std::make_shared<TraceArguments>();
  arguments->options.prepare_command = [inherited] { inherited.restore(); };
  Command command = root.subcommand(
      "trace", "Trace the calls of a command or of running processes, and split their time",
      "trihop trace --out cold -- trihop start --manifest AndroidManifest.xml .SyncService");
  command.option("--out", arguments->out, "The folder for summary.json and trace.json")
      .value_name("DIR");
  command.option("--pid", arguments->pids, "Follow running processes and their new children")
      .comma_separated()
      .value_name("P,P");
  command.flag("--all", arguments->options.all, "Follow the whole system");
  command.option("--duration", arguments->duration, "End the trace after this long; 0 for no limit")
      .value_name("SECONDS");
  command.option("--timeline", arguments->timeline, "The most calls to show in trace.json")
      .value_name("N");
  command.option("--buffer", arguments->buffer, "The kernel's buffer for events").value_name("MIB");
  command.flag("--no-probes", arguments->no_probes,
               "Use only the kernel's tracepoints: binder, and handoff's synchronous calls");
  command.trailing_words(arguments->options.command, "The command and its arguments");
  command.action([arguments] {
    trace::run(checked(*arguments));
    return 0;
  });
}

}  // namespace trihop::cli
