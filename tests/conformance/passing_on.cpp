// What travels with an object, and what every object answers.
#include "core/wire.hpp"
#include "os/file.hpp"
#include "tests/support/marked.hpp"
#include "tests/support/scenario.hpp"

namespace trihop::test {
namespace {

struct Dumping final : Marked {
  using Marked::Marked;
  void on_dump(const Fd& out, const std::vector<std::string>& arguments) override {
    for (const std::string& each : arguments) os::write_all(out.get(), each + ";", "the dump");
  }
};

void make_marked(Code /*code*/, Reader& request, Parcel& reply) {
  reply.write_object(std::make_shared<Dumping>(Codec<Stability>::read(request)));
}

SCENARIO(Stabilities, SurviveBeingPassedOn) {
  Peer& maker = world.serve(make_marked);
  Peer& third = world.serve([](Code, Reader& request, Parcel& reply) {
    Codec<Stability>::write(reply, request.read_object()->stability());
  });
  const Ref judge = third.object();
  for (const Stability level : {Stability::vendor, Stability::system, Stability::vintf}) {
    EXPECT_EQ(ask<Stability>(judge, 1, ask<Ref>(maker.object(), 1, level)), level);
  }
  EXPECT_EQ(ask<Ref>(maker.object(), 1, Stability::unmarked)->stability(), Stability::system);
}

SCENARIO(BuiltInCodes, AreAnsweredByEveryObject) {
  Peer& maker = world.serve(make_marked);
  const auto target = ask<Ref>(maker.object(), 1, Stability::unmarked);
  EXPECT_EQ(ask<std::int32_t>(target, wire::pid_code), maker.pid());
  EXPECT_EQ(ask<Ref>(target, wire::extension_code), nullptr);

  const os::Pipe pipe;
  Parcel request;
  request.write_fd(pipe.write_end.get());
  Codec<std::vector<std::string>>::write(request, {"-a", "b"});
  Parcel reply;
  target->call(wire::dump_code, request, reply);
  std::string text(16, '\0');
  text.resize(::read(pipe.read_end.get(), text.data(), text.size()));
  EXPECT_EQ(text, "-a;b;");
  EXPECT_STATUS(ask(target, wire::dump_code), bad_parcel);
}

}  // namespace
}  // namespace trihop::test
