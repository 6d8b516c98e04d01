// The zygote's program.
#include <cstdio>
#include <cstdlib>
#include <optional>

#include "lifecycle/journal.hpp"
#include "lifecycle/zygote/arguments.hpp"
#include "lifecycle/zygote/preload.hpp"
#include "lifecycle/zygote/zygote.hpp"

namespace trihop::lifecycle::zygote {
namespace {

void run(const Arguments& arguments) {
  const char* bind_now = std::getenv("LD_BIND_NOW");
  if (bind_now != nullptr && bind_now == std::string_view(bind_now_marker))
    ::unsetenv("LD_BIND_NOW");
  std::optional<Journal> journal;
  if (arguments.journal >= 0) journal.emplace(Fd(arguments.journal));
  if (arguments.loads_libraries) preload::cxx_library();
  preload::for_every_app();
  serve(arguments.sockets, arguments.options, journal ? journal->observer() : unobserved);
}

}  // namespace
}  // namespace trihop::lifecycle::zygote

int main(int argc, char** argv) {
  using namespace trihop::lifecycle::zygote;
  try {
    const auto filler = preload::heap_page();
    run(Arguments::parse(std::span(argv, argc).subspan(argc > 0 ? 1 : 0)));
    return 0;
  } catch (const trihop::Error& error) {
    std::fprintf(stderr, "trihop: %s\n", error.what());
    return error.status() == trihop::Status::bad_value ? 2 : 1;
  }
}
