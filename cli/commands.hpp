#pragma once

#include "cli/command.hpp"
#include "os/inherited.hpp"

/// Each of these adds its commands to `trihop`, and has a file of its own.
namespace trihop::cli {

void add_compare(Command root);
void add_replay(Command root);
void add_diff(Command root);
void add_doctor(Command root);
void add_start(Command root);
void add_service(Command root);
void add_trace(Command root, const os::InheritedState& inherited);
void add_vm(Command root);

}  // namespace trihop::cli
