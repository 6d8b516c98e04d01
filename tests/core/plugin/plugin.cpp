// A shared library with a copy of trihop of its own.
#include "trihop/runtime.hpp"

extern "C" [[gnu::visibility("default")]] void use_a_runtime() {
  trihop::Runtime({.transport = "socket", .max_threads = 0}).serve_pending();
}
