#include "os/file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <array>

#include "os/poll.hpp"
#include "os/syscall.hpp"
#include "trihop/fd.hpp"

namespace trihop::os {

std::string read_file(const std::filesystem::path& path, std::size_t limit) {
  const std::string what = "cannot read " + path.string();
  const Fd file(check(::open(path.c_str(), O_RDONLY | O_CLOEXEC), what));
  std::string contents;
  std::array<char, 16384> chunk;
  const auto read = [&] { return ::read(file.get(), chunk.data(), chunk.size()); };
  while (const auto count = check(retry(read), what)) {
    contents.append(chunk.data(), count);
    if (contents.size() > limit) {
      throw Error(Status::bad_value,
                  what + ": it is larger than the limit of " + std::to_string(limit) + " bytes");
    }
  }
  return contents;
}

void write_file(const std::filesystem::path& path, std::string_view contents) {
  const std::string what = "cannot write " + path.string();
  const std::string draft = path.string() + ".draft" + std::to_string(::getpid());
  const Fd file(check(
      ::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0666), what));
  try {
    write_all(file.get(), contents, what);
    check(::rename(draft.c_str(), path.c_str()), what);
  } catch (const Error&) {
    ::unlink(draft.c_str());
    throw;
  }
}

void write_all(int fd, std::string_view contents, std::string_view what) {
  const auto write = [&] { return ::write(fd, contents.data(), contents.size()); };
  while (!contents.empty()) {
    const auto written = retry(write);
    // Whoever shares an inherited pipe or terminal can make it non-blocking.
    if (written < 0 && errno == EAGAIN) {
      poll_until(fd, POLLOUT, never);
    } else {
      contents.remove_prefix(check(written, what));
    }
  }
}

}  // namespace trihop::os
