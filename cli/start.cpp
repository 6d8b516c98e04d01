#include <fmt/core.h>

#include <cstdio>
#include <memory>

#include "cli/commands.hpp"
#include "cli/tour_text.hpp"
#include "lifecycle/printable.hpp"
#include "lifecycle/system.hpp"
#include "os/file.hpp"
#include "vm/vm.hpp"

namespace trihop::cli {
namespace {

struct TourArguments {
  lifecycle::Tour tour;
  std::string manifest;
  lifecycle::ManifestOptions reading;
  std::vector<std::string> placeholders;
  std::vector<std::string> extras;
  std::int64_t pool = 0;
  bool dump = false;
  bool all_warnings = false;
};

std::map<std::string, std::string> pairs(const std::string& option,
                                         const std::vector<std::string>& words) {
  std::map<std::string, std::string> all;
  for (const std::string& word : words) {
    const std::size_t equals = word.find('=');
    if (equals == 0 || equals == std::string::npos) {
      throw Error(Status::bad_value, (option + " takes NAME=VALUE, not ").append(word));
    }
    all[word.substr(0, equals)] = word.substr(equals + 1);
  }
  return all;
}

void complain(const std::string& message) {
  fmt::print(stderr, "trihop: {}\n", lifecycle::printable(message));
}

/// Shows the manifest's warnings that bear on the service, and counts the rest.
void warn(const TourArguments& arguments) {
  const lifecycle::Package& package = arguments.tour.package;
  const std::string& service = lifecycle::find_service(package, arguments.tour.service).name;
  std::size_t others = 0;
  for (const auto& [component, line, text] : package.warnings) {
    if (component.empty() || component == service || arguments.all_warnings) {
      complain(fmt::format("warning: {}:{}: {}", arguments.manifest, line, text));
    } else {
      ++others;
    }
  }
  if (others == 0) return;
  complain(
      fmt::format("the manifest has {} warning{} about other components; --all-warnings shows {}",
                  others, others == 1 ? "" : "s", others == 1 ? "it" : "them"));
}

std::string clock_note() {
  switch (vm::current_mode()) {
    case vm::Mode::emulated:
      return "These times are emulated, and say little about real hardware.\n";
    case vm::Mode::counted:
      return "These times are counted: 1 us stands for 1000 instructions.\n";
    default:
      return {};
  }
}

int run_tour(TourArguments& arguments) {
  lifecycle::Tour& tour = arguments.tour;
  if (arguments.pool < 0 || std::cmp_greater(arguments.pool, lifecycle::System::largest_pool)) {
    throw Error(Status::bad_value,
                fmt::format("--pool must be from 0 to {}", lifecycle::System::largest_pool));
  }
  tour.pool = arguments.pool;
  tour.intent.extras = pairs("--extra", arguments.extras);
  arguments.reading.placeholders = pairs("--placeholder", arguments.placeholders);
  tour.package = lifecycle::read_manifest(arguments.manifest, arguments.reading);
  warn(arguments);

  const char* verb = tour.bind ? "Binding" : "Starting";
  const std::string transport = tour.options.transport;
  const lifecycle::Tour::Report report = std::move(tour).run();
  const std::string origin = report.library.empty()
                                 ? "It has no native library, so a built-in stand-in runs instead."
                                 : "Its class comes from " + report.library;
  std::string text =
      fmt::format("{} {} over {}\n{}\n\n{}", verb, lifecycle::printable(report.component),
                  transport, lifecycle::printable(origin), timeline_text(report));
  if (report.object) text += object_text(*report.object);
  if (arguments.dump) text += '\n' + dump_text(report.records);
  os::write_all(fileno(stdout), text + clock_note(), "cannot write the timeline");
  for (const std::string& failure : report.failures) complain(failure);
  return report.failures.empty() ? 0 : 1;
}

void add_tour(Command command, bool bind) {
  const auto arguments = std::make_shared<TourArguments>();
  lifecycle::Tour& tour = arguments->tour;
  tour.bind = bind;
  command.option("SERVICE", tour.service, "The service's class, in full or as in the manifest")
      .required();
  command.option("--manifest", arguments->manifest, "An AndroidManifest.xml, as text")
      .required()
      .value_name("FILE");
  command.option("--transport", tour.options.transport, "How the processes call each other")
      .one_of(transport_names())
      .value_name("T");
  command.option("--context", tour.options.context, "The meeting point; for binder, a device")
      .value_name("NAME");
  command.option("--package", arguments->reading.package, "For a manifest that names no package")
      .value_name("NAME");
  command.option("--placeholder", arguments->placeholders, "Fills ${NAME} in the manifest")
      .repeatable()
      .value_name("NAME=VALUE");
  command.option("--library", arguments->reading.library, "The shared library with the classes")
      .value_name("FILE");
  command.option("--action", tour.intent.action, "The intent's action").value_name("ACTION");
  command.option("--extra", arguments->extras, "One of the intent's extras")
      .repeatable()
      .value_name("NAME=VALUE");
  command.option("--pool", arguments->pool, "Keeps so many processes forked for the next apps")
      .value_name("N");
  command.flag("--all-warnings", arguments->all_warnings,
               "Also warn of the manifest's other components");
  command.flag("--dump", arguments->dump, "Also show the manager's records while the service runs");
  command.flag("--keep-uid", tour.keep_uid, "As root, do not give apps uids of their own");
  command.action([arguments] { return run_tour(*arguments); });
}

}  // namespace

void add_start(Command root) {
  add_tour(root.subcommand("start", "Start a service in a new process, and show every step",
                           "trihop start --manifest AndroidManifest.xml .SyncService"),
           false);
  add_tour(root.subcommand("bind", "Bind to a service in a new process, and show every step",
                           "trihop bind --manifest AndroidManifest.xml --dump .SyncService"),
           true);
}

}  // namespace trihop::cli
