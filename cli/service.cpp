#include <unistd.h>

#include <cstdio>
#include <memory>

#include "cli/commands.hpp"
#include "os/file.hpp"
#include "servicemanager/console.hpp"

namespace trihop::cli {
namespace {

struct ServiceArguments {
  Options options;
  std::string android = "16";
  std::vector<std::string> manager_uid;  // A list, so that an empty word is not taken for none.
  double timeout = ServiceManager::patience.count();
  std::string name;
  std::vector<std::string> words;

  [[nodiscard]] servicemanager::Target target() const {
    if (!(timeout > 0 && timeout <= 86400)) {
      throw Error(Status::bad_value, "--timeout must be above 0 and at most 86400 seconds");
    }
    Options chosen = options;
    try {
      chosen.dialect = AndroidDialect::parse(android);
    } catch (const Error& error) {
      throw Error(error.status(), std::string("--android: ") + error.what());
    }
    if (!manager_uid.empty()) chosen.context_uid = servicemanager::parse_uid(manager_uid.back());
    return {chosen,
            std::chrono::ceil<std::chrono::nanoseconds>(std::chrono::duration<double>(timeout))};
  }
};

void add_context_options(Command command, ServiceArguments& arguments) {
  command.option("--transport", arguments.options.transport, "The transport to use")
      .value_name("T");
  command
      .option("--context", arguments.options.context,
              "The meeting point: for binder a device; else a socket's path, which its "
              "permissions guard, or a name, which is open to all")
      .value_name("PATH|NAME");
  command.option("--manager-uid", arguments.manager_uid, "Refuse a manager that has another uid")
      .repeatable()
      .value_name("UID");
  command
      .option("--android", arguments.android,
              "The dialect: 11, 12, 13, 14, 15, 15-qpr1, 15-qpr2 or 16, perhaps with -vendor, "
              "-recovery or -host")
      .value_name("VERSION");
}

Command with_client_options(Command command, ServiceArguments& arguments) {
  add_context_options(command, arguments);
  command.option("--timeout", arguments.timeout, "How long to wait for each answer")
      .value_name("SECONDS");
  return command;
}

void print(std::string_view text) { os::write_all(STDOUT_FILENO, text, "standard output"); }

int host(const ServiceArguments& arguments) {
  const auto ready = [&] {
    std::fprintf(stderr, "The service manager is ready on %s; Ctrl-C stops it.\n",
                 arguments.options.transport.c_str());
  };
  const auto warn = [](const std::string& warning) {
    std::fprintf(stderr, "%s\n", warning.c_str());
  };
  servicemanager::host_until_stopped(arguments.target(), ready, warn);
  return 0;
}

int call(const ServiceArguments& arguments, std::span<const std::string> words) {
  if (words.size() < 2) {
    throw Error(Status::bad_value, "name a service and a method: trihop service call NAME CODE");
  }
  const Parcel reply =
      servicemanager::call_service(arguments.target(), words[0], words[1], words.subspan(2));
  print(servicemanager::show_reply(reply));
  if (const auto message = servicemanager::exception_in(reply)) {
    throw Error(Status::failed, "the service answered with an exception: " + *message);
  }
  return 0;
}

/// The words of `call` come unparsed, so that the text after s16 may be anything. The options among
/// them get a parse of their own.
int parse_and_call(ServiceArguments& arguments) {
  std::vector<std::string> words;
  std::string program = "trihop";
  std::vector<char*> options{program.data()};
  bool option_value = false;
  for (std::string& word : arguments.words) {
    const bool is_text = words.size() > 2 && words.size() % 2 == 1;
    const bool is_option = !option_value && !is_text && word.starts_with("--");
    if (is_option || option_value) {
      options.push_back(word.data());
    } else {
      words.push_back(word);
    }
    option_value = is_option && !word.contains('=');
  }
  return run(static_cast<int>(options.size()), options.data(), [&](Command command) {
    with_client_options(command, arguments).action([&] { return call(arguments, words); });
  });
}

}  // namespace

void add_service(Command root) {
  const auto arguments = std::make_shared<ServiceArguments>();

  Command manager = root.subcommand("servicemanager", "Keep the names of services, until stopped",
                                    "trihop servicemanager --transport shm");
  add_context_options(manager, *arguments);
  manager.action([arguments] { return host(*arguments); });

  Command service = with_client_options(
      root.subcommand("service", "List, ping or call the services that a manager knows",
                      "trihop service list --transport shm"),
      *arguments);
  const auto verb = [&](const char* name, const char* summary, const char* example) {
    return with_client_options(service.subcommand(name, summary, example), *arguments);
  };

  verb("list", "Print each service's name and interface", "trihop service list --transport shm")
      .action([arguments] {
        print(servicemanager::list_services(arguments->target()));
        return 0;
      });

  Command ping = verb("ping", "Check that a service answers", "trihop service ping greeter");
  ping.option("NAME", arguments->name, "The service").required();
  ping.action([arguments] {
    servicemanager::ping_service(arguments->target(), arguments->name);
    print(arguments->name + " is alive\n");
    return 0;
  });

  Command caller = verb("call", "Call a method by its number, and print the reply",
                        "trihop service call greeter 1 s16 world");
  caller.trailing_words(arguments->words, "NAME CODE [i32 N | i64 N | s16 TEXT]...");
  caller.action([arguments] { return parse_and_call(*arguments); });
}

}  // namespace trihop::cli
