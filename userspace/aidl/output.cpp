#include "output.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstring>

#include "source.hpp"

namespace trihop::aidl {
namespace {

/// Beside the file, since a rename cannot leave its file system.
std::string temporary_for(const std::string& path) {
  return cat({path, ".", std::to_string(::getpid())});
}

[[noreturn]] void fail_to_write(const std::string& path, int error) {
  throw std::runtime_error(cat({"cannot write ", path, ": ", std::strerror(error)}));
}

}  // namespace

Output::~Output() {
  for (const std::string& path : paths_) ::unlink(temporary_for(path).c_str());
  for (; !new_folders_.empty(); new_folders_.pop_back()) ::rmdir(new_folders_.back().c_str());
}

void Output::make_folders_for(const std::string& path) {
  const std::size_t slash = path.rfind('/');
  if (slash == path.npos || slash == 0) return;
  const std::string folder = path.substr(0, slash);
  if (::access(folder.c_str(), F_OK) == 0) return;
  make_folders_for(folder);
  if (::mkdir(folder.c_str(), 0777) == 0) return new_folders_.push_back(folder);
  if (errno != EEXIST) fail_to_write(folder, errno);
}

void Output::add(const std::string& path, std::string_view text) {
  make_folders_for(path);
  struct stat old{};
  if (::stat(path.c_str(), &old) == 0 && !S_ISREG(old.st_mode)) {
    throw std::runtime_error(cat({"cannot write ", path, ": it is not a regular file"}));
  }
  paths_.push_back(path);
  std::FILE* file = std::fopen(temporary_for(path).c_str(), "wb");
  if (file == nullptr) fail_to_write(path, errno);
  int error = std::fwrite(text.data(), 1, text.size(), file) == text.size() ? 0 : errno;
  if (std::fclose(file) != 0 && error == 0) error = errno;
  if (error != 0) fail_to_write(path, error);
}

void Output::commit() {
  for (; !paths_.empty(); paths_.pop_back()) {
    const std::string& path = paths_.back();
    if (std::rename(temporary_for(path).c_str(), path.c_str()) != 0) fail_to_write(path, errno);
  }
  new_folders_.clear();
}

}  // namespace trihop::aidl
