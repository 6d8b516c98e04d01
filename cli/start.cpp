#include <cstdio>
#include <memory>

#include "cli/commands.hpp"
#include "lifecycle/dump.hpp"
#include "lifecycle/tour.hpp"
#include "os/file.hpp"
#include "vm/vm.hpp"

namespace trihop::cli {
namespace {

struct Arguments {
  lifecycle::Tour tour;
  std::string manifest;
  lifecycle::ManifestOptions reading;
  std::vector<std::string> placeholders;
  std::vector<std::string> extras;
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

void complain(const char* kind, const std::vector<std::string>& messages) {
  for (const std::string& message : messages) {
    std::fprintf(stderr, "trihop: %s%s\n", kind, lifecycle::printable(message).c_str());
  }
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

int run_tour(Arguments& arguments) {
  lifecycle::Tour& tour = arguments.tour;
  tour.intent.extras = pairs("--extra", arguments.extras);
  arguments.reading.placeholders = pairs("--placeholder", arguments.placeholders);
  tour.package = lifecycle::read_manifest(arguments.manifest, arguments.reading);
  complain("warning: ", tour.package.warnings);
  const lifecycle::Tour::Report report = std::move(tour).run();
  os::write_all(fileno(stdout), report.text + clock_note(), "cannot write the timeline");
  complain("", report.failures);
  return report.failures.empty() ? 0 : 1;
}

void add_tour(Command command, bool bind) {
  const auto arguments = std::make_shared<Arguments>();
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
  command.flag("--dump", tour.dump, "Also show the manager's records while the service runs");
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
