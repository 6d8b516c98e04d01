#include "bench/harness/proc.hpp"

#include <cstdlib>
#include <sstream>

#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::bench::proc {

std::string read(const std::filesystem::path& path) {
  try {
    std::string text = os::read_file(path);
    if (text.ends_with('\n')) text.pop_back();
    return text;
  } catch (const Error&) {
    return {};
  }
}

std::string field(std::string_view text, std::string_view key) {
  while (!text.empty()) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    if (!line.starts_with(key)) continue;
    const std::size_t colon = line.find_first_not_of(" \t", key.size());
    if (colon == line.npos || line[colon] != ':') continue;
    return std::string(
        line.substr(std::min(line.find_first_not_of(" \t", colon + 1), line.size())));
  }
  return {};
}

double number(std::string_view text, std::string_view key) {
  return std::strtod(field(text, key).c_str(), nullptr);
}

std::vector<std::filesystem::path> threads(pid_t pid) {
  std::error_code gone;
  return {std::filesystem::directory_iterator("/proc/" + std::to_string(pid) + "/task", gone), {}};
}

std::size_t descriptors(pid_t pid) {
  std::error_code gone;
  const std::filesystem::directory_iterator entries("/proc/" + std::to_string(pid) + "/fd", gone);
  return std::distance(entries, {});
}

double resident_bytes(pid_t pid) {
  const std::string status = read("/proc/" + std::to_string(pid) + "/status");
  return 1024 * (number(status, "RssAnon") + number(status, "RssShmem"));
}

double ipis(std::string_view interrupts) {
  std::istringstream lines{std::string(interrupts)};
  double total = 0;
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    std::string name;
    words >> name;
    // On x86 a TLB shootdown is a function call, and so is among those of CAL.
    if (name != "RES:" && name != "CAL:" && !name.starts_with("IPI")) continue;
    for (double count = 0; words >> count;) total += count;
  }
  return total;
}

}  // namespace trihop::bench::proc
