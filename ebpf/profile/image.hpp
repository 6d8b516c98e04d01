#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

struct Dwfl;
struct Dwfl_Module;

namespace trihop::profile {

/// How to find the caller's frame. The default follows the frame pointer, for lack of a table.
struct UnwindRule {
  bool known = false;    ///< Whether this is more than the default.
  bool from_sp = false;  ///< Whether `caller_sp` counts from sp, or from fp.
  std::int64_t caller_sp = 16;
  std::int64_t saved_fp = -16;  ///< From `caller_sp`; 0 if fp still has the caller's value.
  std::int64_t saved_ip = -8;   ///< Likewise; 0 if the return address is in the link register.
  bool outermost = false;
};

/// What is known about one address of code.
struct Site {
  std::string name;  ///< Without a symbol, that of the file in brackets.
  bool named = false;
  bool in_runtime =
      false;  ///< In the C or the C++ library; in a static program, only their start of a thread.
  UnwindRule rule;
};

/// The symbols and unwind tables of a program or library. One that cannot be read has none.
class Image {
 public:
  /// `path` may also be "[vdso]".
  explicit Image(const std::string& path);

  /// The reference lasts as long as the image.
  const Site& at(std::uint64_t file_offset);

 private:
  struct Segment {
    std::uint64_t offset, size, address;
  };
  struct Symbol {
    std::uint64_t address, size;
    const char* name;
  };

  void read_segments();
  void read_symbols();
  [[nodiscard]] const Symbol* symbol_at(std::uint64_t address) const;
  [[nodiscard]] UnwindRule rule_at(std::uint64_t address, bool in_runtime) const;

  Site unnamed_;
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_;
  Dwfl_Module* module_ = nullptr;
  std::vector<Segment> segments_;
  std::vector<Symbol> symbols_;
  std::unordered_map<std::uint64_t, Site> sites_;
};

}  // namespace trihop::profile
