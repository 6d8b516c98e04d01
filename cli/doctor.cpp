#include "bench/run/doctor.hpp"

#include <unistd.h>

#include "cli/commands.hpp"
#include "os/file.hpp"

namespace trihop::cli {

void add_doctor(Command root) {
  root.subcommand("doctor", "List what this machine can run, what adds noise, and the remedies",
                  "trihop doctor")
      .action([] {
        os::write_all(STDOUT_FILENO, bench::doctor(), "cannot print");
        return 0;
      });
}

}  // namespace trihop::cli
