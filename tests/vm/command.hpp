#pragma once

#include <fcntl.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <filesystem>
#include <map>

#include "os/file.hpp"
#include "os/process.hpp"
#include "os/syscall.hpp"

namespace trihop::vm {

namespace fs = std::filesystem;
using Words = std::vector<std::string>;

/// Runs `trihop vm` in a folder under /tmp, which the guest's own /tmp must not hide.
class Command : public testing::Test {
 protected:
  Command() {
    std::string name = "/tmp/trihop vm,test.XXXXXX";
    if (::mkdtemp(name.data()) == nullptr) os::fail("cannot make a folder");
    top = name;
    current = top / "current";
    fs::create_directory(current);
    os::write_file(top / "input", "");
  }
  ~Command() override { fs::remove_all(top); }

  os::Process start(Words arguments) {
    arguments.insert(arguments.begin(), {TRIHOP_BINARY_DIR "/bin/trihop", "vm"});
    return os::Process::spawn(arguments, [&] {
      fs::current_path(current);
      for (const auto& [name, value] : environment) ::setenv(name.c_str(), value.c_str(), 1);
      ::dup2(::open((top / "input").c_str(), O_RDONLY), STDIN_FILENO);
      ::dup2(::creat((top / "output").c_str(), 0600), STDOUT_FILENO);
      ::dup2(::creat((top / "error").c_str(), 0600), STDERR_FILENO);
    });
  }
  int run(Words arguments) { return start(std::move(arguments)).wait(); }
  [[nodiscard]] std::string output() const { return os::read_file(top / "output"); }
  [[nodiscard]] std::string error() const { return os::read_file(top / "error"); }

  void expect_failure(Words arguments, int status, const std::string& message) {
    EXPECT_EQ(run(std::move(arguments)), status) << error();
    EXPECT_TRUE(error().contains(message)) << error();
  }

  /// Puts a script on PATH, and gives trihop a cache of its own.
  void replace_program(const std::string& name, const std::string& script) {
    os::write_file(top / name, "#!/bin/bash\n" + script + "\n");
    fs::permissions(top / name, fs::perms::owner_all);
    environment["PATH"] = top.string() + ":/usr/bin:/bin";
    environment["XDG_CACHE_HOME"] = top;
  }

  fs::path top;
  fs::path current;
  std::map<std::string, std::string> environment;
};

}  // namespace trihop::vm
