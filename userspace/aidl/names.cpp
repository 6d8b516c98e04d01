#include "names.hpp"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <set>

namespace trihop::aidl {
namespace {

constexpr std::string_view keywords =
    " alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t "
    "char32_t class co_await co_return co_yield compl concept const_cast consteval constexpr "
    "constinit continue decltype default delete do double dynamic_cast else explicit export extern "
    "float for friend goto if inline int long mutable namespace new noexcept not not_eq nullptr "
    "operator or or_eq private protected public register reinterpret_cast requires return short "
    "signed sizeof static static_assert static_cast struct switch template this thread_local throw "
    "try typedef typeid typename typeof unsigned using virtual void volatile wchar_t while xor "
    "xor_eq AidlWire ";

/// Macros of the compiler and the C library that people also choose as names.
constexpr std::string_view macros =
    " linux unix i386 errno assert offsetof alloca stdin stdout stderr NULL EOF WEOF BUFSIZ "
    "BIG_ENDIAN LITTLE_ENDIAN BYTE_ORDER SEEK_SET SEEK_CUR SEEK_END SEEK_DATA SEEK_HOLE "
    "EXIT_SUCCESS EXIT_FAILURE RAND_MAX SIZE_MAX PATH_MAX NAME_MAX MAX_INPUT CHAR_MIN CHAR_MAX "
    "INT_MIN INT_MAX UINT_MAX LONG_MIN LONG_MAX INT8_MIN INT8_MAX UINT8_MAX INT16_MIN INT16_MAX "
    "UINT16_MAX INT32_MIN INT32_MAX UINT32_MAX INT64_MIN INT64_MAX UINT64_MAX INFINITY NAN "
    "CLOCK_REALTIME CLOCK_MONOTONIC CLOCK_BOOTTIME TIME_UTC SCHED_OTHER SCHED_FIFO SCHED_RR "
    "SCHED_BATCH SCHED_IDLE SCHED_DEADLINE EWOULDBLOCK ENOTSUP EDEADLOCK ";

/// Functions of the C library, which a namespace or a type at the top cannot be named after.
constexpr std::string_view functions =
    " main abort access alarm bind clock clone close connect div exit free index kill link listen "
    "log open pause pipe poll rand random read remove rename select send signal sleep socket stat "
    "sync system time wait write ";

bool is_reserved(std::string_view name) {
  if (is_among(name, keywords) || is_among(name, macros)) return true;
  for (int error = 1; name.starts_with('E') && error <= EHWPOISON; ++error) {
    const char* macro = ::strerrorname_np(error);
    if (macro != nullptr && name == macro) return true;
  }
  return false;
}

/// For a namespace or a type, which cannot see its neighbours. `class_` gets an underscore as
/// `class` does, so that the two stay apart.
std::string outer_name(std::string_view name, bool is_global) {
  const std::string_view stem = name.substr(0, name.find_last_not_of('_') + 1);
  const bool taken = is_reserved(stem) || is_reserved(name) || stem == "std" ||
                     (is_global && is_among(stem, functions));
  return cat({name, taken ? "_" : ""});
}

/// The names within one pair of braces. Those that were added first keep theirs.
class Scope {
 public:
  void reserve(std::string_view name) { taken_.emplace(name); }
  void add(std::string_view name, std::string& result) {
    result = name;
    if (is_reserved(name) || !taken_.insert(result).second) displaced_.push_back(&result);
  }
  void settle() {
    for (std::string* name : displaced_) {
      do {
        *name += '_';
      } while (!taken_.insert(*name).second);
    }
  }

 private:
  std::set<std::string> taken_;
  std::vector<std::string*> displaced_;
};

void name_members(Declaration& owner) {
  Scope scope;
  if (owner.kind != Declaration::enumeration) scope.reserve(owner.cpp_name);
  for (const auto name : owner.parameters) scope.reserve(cpp_parameter(owner, name));
  for (Member& member : owner.members) {
    // A union's fields are named only by its Tag.
    if (member.kind == Member::constant || owner.kind == Declaration::tagged_union) continue;
    scope.add(member.name, member.cpp_name);
    Scope arguments;
    for (Member& each : member.arguments) arguments.add(each.name, each.cpp_name);
    arguments.settle();
  }
  for (const auto& [name, nested] : owner.nested) scope.add(name, nested->cpp_alias);
  for (Member& member : owner.members) {
    if (member.kind == Member::constant) scope.add(member.name, member.cpp_name);
  }
  scope.settle();
}

}  // namespace

void name_for_cpp(File& file) {
  // Backwards, so that a parent comes before what is nested in it.
  for (auto each = file.declarations.rbegin(); each != file.declarations.rend(); ++each) {
    each->cpp_name = each->parent != nullptr
                         ? outer_name(cat({each->parent->cpp_name, "_", each->name}), false)
                         : outer_name(each->name, file.package.empty());
    name_members(*each);
  }
}

std::string cpp_namespace(std::string_view package) {
  std::string result;
  for (std::size_t start = 0; start < package.size();) {
    const std::size_t end = std::min(package.find('.', start), package.size());
    append(result,
           {start == 0 ? "" : "::", outer_name(package.substr(start, end - start), start == 0)});
    start = end + 1;
  }
  return result;
}

std::string cpp_parameter(const Declaration& owner, std::string_view name) {
  return cat({outer_name(name, false), name == owner.name ? "_Parameter" : ""});
}

}  // namespace trihop::aidl
