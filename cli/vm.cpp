#include "vm/vm.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdio>
#include <memory>

#include "cli/commands.hpp"
#include "trihop/error.hpp"

namespace trihop::cli {
namespace {

struct VmArguments {
  vm::Options options;
  std::int64_t timeout = options.timeout.count();
  std::int64_t cpus = options.cpus;
  std::int64_t memory = options.memory_mib;
  std::vector<std::string> writable;
  std::string arch;
  std::string accel;
  bool no_module = false;
  bool list_kernels = false;
  bool print_build_tree = false;
  std::vector<std::string> command;
};

int bounded(const std::string& option, std::int64_t value, int least, int most) {
  if (value < least || value > most) {
    throw Error(Status::bad_value,
                option + " must be from " + std::to_string(least) + " to " + std::to_string(most));
  }
  return static_cast<int>(value);
}

/// Reading the terminal would stop a job in the background.
bool may_read_input() { return ::isatty(STDIN_FILENO) == 0 || ::tcgetpgrp(0) == ::getpgrp(); }

void print_kernels() {
  constexpr const char* row = "{:<8}{:<8}{:<41}{}\n";
  fmt::print(row, "KERNEL", "ARCH", "WHAT IT IS", "CACHED");
  for (const vm::KnownKernel& kernel : vm::list_kernels()) {
    fmt::print(row, kernel.name, vm::name_of(kernel.arch), kernel.description,
               kernel.folder.empty() ? "no" : kernel.release + " in " + kernel.folder.string());
  }
}

int run_in_guest(const VmArguments& arguments) {
  vm::Options options = arguments.options;
  options.arch = vm::parse_arch(arguments.arch);
  if (!arguments.accel.empty()) options.accel = vm::parse_accel(arguments.accel);
  options.module = !arguments.no_module;
  if (arguments.list_kernels) {
    print_kernels();
    return 0;
  }
  if (arguments.print_build_tree) {
    std::puts(vm::build_tree(options).c_str());
    return 0;
  }
  options.timeout = std::chrono::seconds(bounded("--timeout", arguments.timeout, 0, 10'000'000));
  options.cpus = bounded("--cpus", arguments.cpus, 1, 64);
  options.memory_mib = bounded("--memory", arguments.memory, 256, 1 << 20);
  options.writable.assign(arguments.writable.begin(), arguments.writable.end());
  if (may_read_input()) options.input = STDIN_FILENO;
  return vm::run(options, arguments.command);
}

}  // namespace

void add_vm(Command root) {
  const auto arguments = std::make_shared<VmArguments>();
  Command command =
      root.subcommand("vm", "Run a command on a test kernel that has binder and the trihop module",
                      "trihop vm --kernel 6.1 -- ls -l /dev/binder /dev/trihop");
  command
      .option("--kernel", arguments->options.kernel,
              "6.1, 6.12, 6.18, latest, debug, or the path of a kernel image,\n"
              "an unpacked package or a built tree")
      .value_name("K");
  command.option("--arch", arguments->arch, "x86_64 or arm64; by default this machine's")
      .value_name("A");
  command
      .option("--accel", arguments->accel,
              "auto, kvm or tcg (emulation); by default $TRIHOP_ACCEL, or auto")
      .value_name("A");
  command.flag("--count-instructions", arguments->options.count_instructions,
               "Use one CPU, whose clock advances 1 ns per instruction");
  command
      .option("--timeout", arguments->timeout, "Fail if the command takes longer; 0 for no limit")
      .value_name("SECONDS");
  command.option("--cpus", arguments->cpus, "The guest's CPUs").value_name("N");
  command.option("--memory", arguments->memory, "The guest's memory").value_name("MIB");
  command.option("--writable", arguments->writable, "Folders to write besides the current one")
      .comma_separated()
      .value_name("DIR,DIR");
  command.flag("--no-module", arguments->no_module, "Build and load none of trihop's modules");
  command.flag("--print-build-tree", arguments->print_build_tree,
               "Boot nothing; print the folder to build this kernel's modules against");
  command.flag("--list-kernels", arguments->list_kernels,
               "Boot nothing; show which kernels can be had, and which are cached");
  command.trailing_words(arguments->command, "The command and its arguments");
  command.action([arguments] { return run_in_guest(*arguments); });
}

}  // namespace trihop::cli
