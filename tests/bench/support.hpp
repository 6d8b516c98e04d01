#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>
#include <functional>

#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::bench {

inline testing::AssertionResult mentions(const std::string& text, const std::string& words) {
  if (text.find(words) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << words << "' is not in:\n" << text;
}

inline testing::AssertionResult refuses(const std::function<void()>& action,
                                        const std::string& words,
                                        Status status = Status::bad_value) {
  try {
    action();
  } catch (const Error& error) {
    if (error.status() == status) return mentions(error.what(), words);
    return testing::AssertionFailure() << "another status: " << error.what();
  }
  return testing::AssertionFailure() << "no error about '" << words << "'";
}

/// A folder that lasts as long as a test.
struct Scratch {
  Scratch() {
    std::string name = testing::TempDir() + "trihop bench XXXXXX";
    if (::mkdtemp(name.data()) == nullptr) throw Error(Status::failed, "cannot make " + name);
    path = name;
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() { std::filesystem::remove_all(path); }

  void put(const std::string& file, const std::string& line) const {
    std::filesystem::create_directories((path / file).parent_path());
    os::write_file(path / file, line + '\n');
  }

  std::filesystem::path path;
};

}  // namespace trihop::bench
