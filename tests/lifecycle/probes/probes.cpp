// The library from which the tests' apps load their classes.
#include <unistd.h>

#include "tests/lifecycle/probes/probes.hpp"

namespace {

using namespace trihop;

struct LibraryWitness final : test::Witness {
  std::int32_t own_pid() override { return ::getpid(); }
  std::int32_t caller_pid() override { return calling_identity().pid; }
  void call_back(Ref target) override {
    Parcel reply;
    target->call(1, {}, reply);
  }
};

Ref make_witness() { return serve<test::Witness>(std::make_shared<LibraryWitness>()).object(); }

constexpr std::array<std::string_view, 9> names{
    "t.A", "t.B", "t.Apart", "t.Iso", "t.Iso2", "t.Open", "t.Guarded", "t.Two", "t.Three"};

template <std::size_t Index>
constexpr ProvidedClass probe{
    names[Index], [] { return test::make_probe(names[Index].substr(2), make_witness); }};

}  // namespace

TRIHOP_CLASSES(probe<0>, probe<1>, probe<2>, probe<3>, probe<4>, probe<5>, probe<6>, probe<7>,
               probe<8>, {"t.App", nullptr, test::make_probe_application})
