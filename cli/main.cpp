#include "cli/commands.hpp"

int main(int argc, char** argv) {
  using namespace trihop::cli;
  return run(argc, argv, [](Command root) {
    for (auto add :
         {add_compare, add_diff, add_doctor, add_start, add_service, add_trace, add_vm}) {
      add(root);
    }
  });
}
