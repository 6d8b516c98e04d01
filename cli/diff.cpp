#include "bench/results/diff.hpp"

#include <unistd.h>

#include <cmath>
#include <memory>

#include "bench/report/difference.hpp"
#include "bench/results/json.hpp"
#include "cli/commands.hpp"
#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::cli {
namespace {

struct DiffArguments {
  std::string before;
  std::string after;
  double percent = 0;
};

int print_difference(const DiffArguments& arguments) {
  if (!std::isfinite(arguments.percent) || arguments.percent < 0) {
    throw Error(Status::bad_value, "--threshold must be a percentage, such as 5");
  }
  const bench::Run before = bench::read_results(arguments.before);
  const bench::Run after = bench::read_results(arguments.after);
  const bench::Difference difference = bench::diff(
      before, after, arguments.percent > 0 ? std::optional(arguments.percent / 100) : std::nullopt);
  os::write_all(STDOUT_FILENO, report::describe(difference), "cannot print");
  return difference.regressed() ? 1 : 0;
}

}  // namespace

void add_diff(Command root) {
  const auto arguments = std::make_shared<DiffArguments>();
  Command command = root.subcommand("diff", "Compare two runs; exit with 1 if a median got worse",
                                    "trihop diff old/results.json new/results.json");
  command.option("OLD", arguments->before, "A results.json, or its folder").required();
  command.option("NEW", arguments->after, "Another, of the same mode").required();
  command
      .option("--threshold", arguments->percent,
              "The least change that counts; 0 means 5 for time and 1 for instructions")
      .value_name("PERCENT");
  command.action([arguments] { return print_difference(*arguments); });
}

}  // namespace trihop::cli
