#include "cli/commands.hpp"
#include "os/inherited.hpp"

int main(int argc, char** argv) {
  using namespace trihop::cli;
  const auto inherited = trihop::os::InheritedState::reset();
  return run(argc, argv, [&](Command root) {
    add_compare(root);
    add_replay(root);
    add_diff(root);
    add_doctor(root);
    add_start(root);
    add_service(root);
    add_trace(root, inherited);
    add_vm(root);
  });
}
