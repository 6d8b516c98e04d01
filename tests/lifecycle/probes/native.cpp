// A library that stands alone, as a user's does, for apps of the zygote's real program.
#include <future>
#include <sstream>

#include "tests/lifecycle/probes/probes.hpp"

namespace {

using namespace trihop;

class Examined final : public test::Examinee {
 public:
  explicit Examined(Context& context) : context_(context) {}

  std::int32_t caller_pid() override { return calling_identity().pid; }
  void fail() override { throw ServiceError(7, "on purpose"); }

  /// An exception of the program's unwinds this library's frames, and crosses threads in libstdc++.
  std::string catch_from_the_program() override {
    struct Witness {
      std::ostream& out;
      ~Witness() { out << std::uncaught_exceptions() << ' '; }
    };
    std::ostringstream out;
    try {
      std::async(std::launch::async, [&] {
        const Witness witness{out};
        context_.start_service({.service = "t.Nobody"});
      }).get();
    } catch (const Error& error) {
      out << describe(error.status()) << ' ' << std::uncaught_exceptions() << ' ' << 1.5;
    }
    return out.str();
  }

  /// An exception from inside libstdc++ unwinds the program's frames.
  void throw_from_the_runtime() override { static_cast<void>(std::locale("no such locale")); }

 private:
  Context& context_;
};

class Native final : public Service {
  Ref on_bind(const Intent& /*intent*/) override {
    return serve<test::Examinee>(std::make_shared<Examined>(context())).object();
  }
};

}  // namespace

TRIHOP_CLASSES(provide<Native>("t.A"))
