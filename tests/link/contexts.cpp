// Who gets in at a context, who may take one, and what those who do not fit are told.
#include <sys/stat.h>
#include <sys/un.h>

#include "link/connection/context.hpp"
#include "os/file.hpp"
#include "os/poll.hpp"
#include "os/syscall.hpp"
#include "tests/link/liar.hpp"
#include "tests/support/pairs.hpp"

namespace trihop::test {
namespace {

namespace fs = std::filesystem;

/// Makes the world's context a file in a new folder.
class ContextFile {
 public:
  explicit ContextFile(World& world)
      : folder(testing::TempDir() + world.options.context), path(folder / "a context") {
    fs::create_directory(folder);
    fs::permissions(folder, fs::perms{0755});
    world.options.context = path;
  }
  ~ContextFile() { fs::remove_all(folder); }

  fs::path folder;
  fs::path path;
};

SCENARIO(Paths, AreSocketFilesThatLastAsLongAsTheirOwner, a_link) {
  const ContextFile file(world);
  Peer& server = world.serve(echo, 2, [] { ::umask(027); });
  EXPECT_TRUE(fs::is_socket(file.path));
  EXPECT_EQ(fs::status(file.path).permissions(), fs::perms{0750});
  EXPECT_STATUS(world.runtime().set_context_object(object()), already_exists);
  world.close_runtime();
  EXPECT_TRUE(echoes(acquaint(world.context(), Pair::warm)));
  server.finish();
  EXPECT_TRUE(fs::is_empty(file.folder));
  EXPECT_STATUS(world.context()->ping(), dead_object);
}

SCENARIO(Paths, MayBeRelativeToWhereTheRuntimeWasMade, a_link) {
  const ContextFile file(world);
  fs::current_path(file.folder);
  world.options.context = "./here";
  Peer& server = world.serve([](Code, Reader&, Parcel&) { fs::current_path("/"); });
  EXPECT_TRUE(fs::is_socket(file.folder / "here"));
  world.runtime();
  fs::current_path("/");
  ask(world.context(), 1);
  server.finish();
  EXPECT_TRUE(fs::is_empty(file.folder));
}

SCENARIO(Paths, ThatAKilledOwnerLeftGoToExactlyOneHeir, a_link) {
  constexpr std::uint32_t heirs = 4;
  const ContextFile file(world);
  auto& [go, tried, won, over] = world.shared<std::array<Counter, 4>>();
  world.serve().kill();
  ASSERT_TRUE(fs::is_socket(file.path));
  std::array<Peer*, heirs> peers{};
  for (Peer*& heir : peers) {
    heir = &world.run([&] {
      Runtime& runtime = world.runtime();
      go.await();
      const Status status = status_of([&] { runtime.set_context_object(object()); });
      EXPECT_TRUE(status == Status::ok || status == Status::already_exists) << describe(status);
      if (status == Status::ok) won.add();
      tried.add();
      over.await();
    });
  }
  EXPECT_STATUS(world.context()->ping(), dead_object);
  go.add();
  tried.await(heirs);
  EXPECT_EQ(won.get(), 1U);
  EXPECT_TRUE(echoes(world.context()));
  over.add();
  for (Peer* heir : peers) heir->finish();
}

SCENARIO(Paths, NeverReplaceOrRemoveAnotherFile, a_link) {
  const ContextFile file(world);
  Peer& server = world.serve();
  os::write_file(file.path, "mine");
  server.finish();
  const auto take = [&] { world.runtime().set_context_object(object()); };
  EXPECT_TRUE(complaint(Status::bad_value, take).contains(file.path.native()));
  EXPECT_EQ(os::read_file(file.path), "mine");
}

SCENARIO(Paths, ThatCannotBeAreRefusedWithTheCause, a_link) {
  const auto take = [&](const std::string& path) {
    Runtime({world.options.transport, path}).set_context_object(object());
  };
  EXPECT_TRUE(
      complaint(Status::bad_value, [&] { take("/" + std::string(107, 'x')); }).contains("107"));
  EXPECT_STATUS(take(std::string("/tmp/a\0b", 8)), bad_value);
  EXPECT_TRUE(complaint(Status::not_found, [&] { take("/no/such/x"); }).contains("/no/such/"));
}

SCENARIO(Paths, KeepOutThoseWithoutPermission, a_link | root) {
  const ContextFile file(world);
  const auto as_another_user = [&](const std::function<void()>& action) {
    world.run([&] { become(20001), action(); }).finish();
  };
  const auto expect_denied = [&](const std::function<void()>& action) {
    as_another_user([&] {
      EXPECT_TRUE(complaint(Status::permission_denied, action).contains(file.path.native()));
    });
  };
  const auto take = [&] { world.runtime().set_context_object(object()); };
  expect_denied(take);
  Peer& server = world.serve(echo, 2, [] { ::umask(077); });
  expect_denied([&] { world.context()->ping(); });
  fs::permissions(file.path, fs::perms{0666});
  as_another_user([&] { EXPECT_TRUE(echoes(acquaint(world.context(), Pair::warm))); });
  server.kill();
  expect_denied(take);
}

SCENARIO(Paths, SayIfTheirOwnerUsesAnotherTransport, a_link) {
  const ContextFile file(world);
  world.serve();
  const char* other = world.options.transport == "socket" ? "shm" : "socket";
  const auto ping = [&] { Runtime({other, file.path}).context_object()->ping(); };
  EXPECT_TRUE(complaint(Status::unsupported, ping).contains("another transport"));
  world.context()->ping();
}

SCENARIO(Owners, CanBeRequiredToHaveAUid, a_link | root) {
  world.serve(echo, 2, [] { become(20001); });
  const auto reach = [&](uid_t uid) {
    Options options = world.options;
    options.context_uid = uid;
    Runtime(options).context_object()->ping();
  };
  reach(20001);
  const std::string message = complaint(Status::permission_denied, [&] { reach(0); });
  EXPECT_TRUE(message.contains("uid 20001") && message.contains("uid 0")) << message;
  EXPECT_STATUS(reach(21001), permission_denied);  // Only its real uid.
}

SCENARIO(Owners, AreCheckedAgainWhenTheContextChangesHands, a_link | root) {
  auto& [vacant, taken, over] = world.shared<std::array<Counter, 3>>();
  Peer& first = world.serve();
  world.run([&] {
    become(20001);
    vacant.await();
    world.set_context(object());
    taken.add();
    over.await();
  });
  world.options.context_uid = 0;
  const Ref old = world.context();
  old->ping();
  first.kill();
  vacant.add();
  taken.await();
  EXPECT_STATUS(world.context(), permission_denied);
  EXPECT_STATUS(old->ping(), dead_object);
  over.add();
}

void expect_versions(unsigned theirs, const std::function<void()>& action) {
  const std::string message = complaint(Status::unsupported, action);
  EXPECT_TRUE(message.contains("version " + std::to_string(theirs))) << message;
  EXPECT_TRUE(message.contains("version " + std::to_string(link::wire_version))) << message;
}

SCENARIO(Versions, AreBothNamedIfTheOwnerIsNewer, a_link) {
  const Fd listener = link::Context({family_of(world)}, world.options).listen();
  const Ref server = world.context();
  const Fd socket(::accept(listener.get(), nullptr, nullptr));
  const std::uint8_t newer = link::wire_version + 1;
  os::send_some(socket.get(), std::array{os::to_iovec(bytes_of(newer))});
  expect_versions(newer, [&] { server->ping(); });
}

SCENARIO(Versions, AreBothNamedIfTheOwnerHasTheFirst, a_link) {
  sockaddr_un address{};
  socklen_t size = sizeof address;
  ::getsockname(link::Context({family_of(world)}, world.options).listen().get(),
                reinterpret_cast<sockaddr*>(&address), &size);
  const std::string hash = fs::path(address.sun_path + 1).filename();
  const Fd listener = os::listen_at("@trihop/1/" + hash, SOCK_SEQPACKET);
  expect_versions(1, [&] { world.context()->ping(); });
}

SCENARIO(Versions, OfAnOwnerAreToldToANewerClient, a_link) {
  world.serve();
  Liar newer(world);
  newer.say({.header = {.version = link::wire_version + 1, .kind = kind::call}});
  EXPECT_EQ(newer.hear({kind::refusal}).value().header.version, link::wire_version);
  EXPECT_TRUE(newer.expelled());
}

}  // namespace
}  // namespace trihop::test
