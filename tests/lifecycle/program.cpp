// Apps of the zygote's real program.
#include <fcntl.h>
#include <sys/stat.h>

#include <fstream>
#include <sstream>

#include "tests/lifecycle/rig.hpp"

namespace trihop::test {
namespace {

namespace fs = std::filesystem;

Rig::Change real_program(const std::string& library, std::size_t pool) {
  return [=](lifecycle::System::Setup& setup) {
    setup.zygote = nullptr;
    setup.pool = pool;
    for (lifecycle::Package& package : setup.packages) {
      package.library.clear();
      for (auto& service : package.services) service.library = library;
    }
  };
}

fs::path proc_of(pid_t pid) { return "/proc/" + std::to_string(pid); }

struct Region {
  std::uintptr_t start = 0;
  std::uintptr_t end = 0;
  std::string rights;
  std::string file;  ///< Device and inode.
  std::string name;
};

std::vector<Region> regions_of(pid_t pid) {
  std::vector<Region> all;
  std::ifstream maps(proc_of(pid) / "maps");
  for (std::string line; std::getline(maps, line);) {
    Region& region = all.emplace_back();
    std::istringstream fields(line);
    std::string offset;
    std::string inode;
    char dash = 0;
    fields >> std::hex >> region.start >> dash >> region.end >> region.rights >> offset >>
        region.file >> inode >> region.name;
    region.file += ' ' + inode;
  }
  return all;
}

/// Its sockets, pipes, signal descriptors and shared memory, but for the standard streams.
std::set<std::string> channels_of(pid_t pid) {
  std::set<std::string> all;
  for (const auto& entry : fs::directory_iterator(proc_of(pid) / "fd")) {
    std::error_code closed;
    const std::string target = fs::read_symlink(entry, closed);
    if (std::stoi(entry.path().filename()) <= STDERR_FILENO) continue;
    if (struct stat file{};
        target.starts_with("/memfd") && ::stat(entry.path().c_str(), &file) == 0) {
      all.insert("memory " + std::to_string(file.st_ino));
    } else if (target.starts_with("socket:") || target.starts_with("pipe:") ||
               target.contains("signalfd")) {
      all.insert(target);
    }
  }
  for (const Region& region : regions_of(pid)) {
    if (!region.name.starts_with("/memfd") && !region.name.starts_with("/dev/zero")) continue;
    all.insert("memory " + region.file.substr(region.file.find(' ') + 1));
  }
  return all;
}

bool remembers(pid_t pid, std::string_view text) {
  const Fd memory(::open((proc_of(pid) / "mem").c_str(), O_RDONLY));
  return std::ranges::any_of(regions_of(pid), [&](const Region& region) {
    if (region.rights != "rw-p" || region.end - region.start > (1 << 20)) return false;
    std::string bytes(region.end - region.start, '\0');
    return ::pread(memory.get(), bytes.data(), bytes.size(), static_cast<off_t>(region.start)) >
               0 &&
           bytes.contains(text);
  });
}

SCENARIO(Program, AnAppHoldsNothingOfAnothersOrTheZygotes) {
  Rig rig(world, lifecycle::unobserved, real_program("", 1));
  rig.full_pool(1);
  rig.start("A");      // Pooled.
  rig.start("Apart");  // Forked, while the pool is empty.
  rig.start("Three");
  for (int more = 0; more < 50; ++more) rig.start("Apart");  // Enough to set up shared memory.
  rig.drain();
  rig.advance(5ms);
  const pid_t pooled = rig.full_pool(1).at(0);
  const pid_t zygote = rig.system.zygote_pid();
  EXPECT_EQ(fs::read_symlink(proc_of(zygote) / "exe").filename(), "trihop-zygote");
  EXPECT_EQ(channels_of(zygote).size(), 3);  // Its sockets, and its children's deaths.

  std::map<std::string, pid_t> holders;
  for (const pid_t pid : {zygote, rig.pid("A"), rig.pid("Apart"), rig.pid("Three"), pooled}) {
    for (const std::string& channel : channels_of(pid)) {
      EXPECT_TRUE(holders.emplace(channel, pid).second) << channel << " is shared by two";
    }
  }
  for (const std::string& channel : channels_of(rig.system.manager_pid())) {
    EXPECT_FALSE(channel.starts_with("socket:") && holders.contains(channel)) << channel;
  }
  EXPECT_TRUE(remembers(rig.pid("Apart"), "t.one:apart"));
  for (const pid_t pid : {rig.pid("Three"), pooled}) EXPECT_FALSE(remembers(pid, "t.one:apart"));
}

// An app holds no channel but its own, so the other way to one would be through /proc.
SCENARIO(Isolation, AnAppCannotOpenTheMemoryOrDescriptorsOfAnother, root) {
  Rig rig(world, lifecycle::unobserved, [](auto& setup) { setup.pool = 1; });
  rig.full_pool(1);
  rig.start("A");      // Pooled.
  rig.start("Apart");  // Forked, with the same uid.
  rig.start("Three");
  rig.drain();
  rig.advance(5ms);
  const pid_t pooled = rig.full_pool(1).at(0);
  for (const std::string app : {"A", "Apart"}) {
    int id = 1;
    for (const pid_t other : {rig.pid(app == "A" ? "Apart" : "A"), rig.pid("Three"), pooled,
                              rig.system.zygote_pid(), rig.system.manager_pid()}) {
      rig.start(app, {{"look_into", std::to_string(other)}});
      rig.expect({app + " start " + std::to_string(++id), app + " is shut out"});
    }
  }
}

SCENARIO(Program, ALibraryUsesTheProgramsTrihopAndSharesItsExceptions) {
  for (const std::size_t pool : {0, 1}) {
    world
        .run([&] {
          Rig rig(world, lifecycle::unobserved,
                  real_program(TRIHOP_BINARY_DIR "/lib/liblifecycle_native.so", pool));
          rig.full_pool(pool);
          const auto client = rig.bind("c", to("A"));
          rig.expect({"c connected"});
          const Remote<Examinee> app(client->object.object());
          EXPECT_EQ(app.call<&Examinee::caller_pid>(), ::getpid());
          EXPECT_STATUS(app.call<&Examinee::fail>(), service_specific);
          EXPECT_STATUS(app.call<&Examinee::throw_from_the_runtime>(), illegal_state);
          EXPECT_EQ(app.call<&Examinee::catch_from_the_program>(),
                    "1 " + std::string(describe(Status::not_found)) + " 0 1.5");
        })
        .finish();
  }
}

}  // namespace
}  // namespace trihop::test
