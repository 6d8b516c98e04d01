#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace trihop::aidl {

/// Writes files under temporary names, and gives them their own only once all are written.
/// Without `commit` it leaves nothing behind. A failure throws `std::runtime_error`.
class Output {
 public:
  Output() = default;
  ~Output();
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;

  void add(const std::string& path, std::string_view text);
  void commit();

 private:
  void make_folders_for(const std::string& path);

  std::vector<std::string> paths_;
  std::vector<std::string> new_folders_;
};

}  // namespace trihop::aidl
