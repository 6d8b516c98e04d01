#include "lifecycle/manifest/manifest.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <optional>
#include <span>

#include "lifecycle/manifest/xml.hpp"
#include "os/file.hpp"
#include "trihop/error.hpp"

namespace trihop::lifecycle {
namespace {

using namespace std::string_view_literals;
using xml::Element;

constexpr std::string_view android_space = "http://schemas.android.com/apk/res/android ";
constexpr std::string_view tools_space = "http://schemas.android.com/tools ";
constexpr std::string_view library_key = "trihop.library";
constexpr std::size_t most_warnings_each = 20;

std::string_view trim(std::string_view text) {
  const std::size_t first = text.find_first_not_of(" \t\r\n");
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(" \t\r\n") + 1 - first);
}

std::optional<std::string_view> attribute(const Element& element, std::string_view space,
                                          std::string_view name) {
  for (const xml::Attribute& each : element.attributes) {
    const std::string_view full = each.name;
    if (full.starts_with(space) && full.substr(space.size()) == name) return trim(each.value);
  }
  return std::nullopt;
}

/// Without those that only tell Gradle to remove a library's element.
std::vector<const Element*> children(const Element& parent, std::string_view name) {
  std::vector<const Element*> found;
  for (const Element& child : parent.children) {
    if (child.name != name) continue;
    if (!attribute(child, tools_space, "node").value_or("").starts_with("remove")) {
      found.push_back(&child);
    }
  }
  return found;
}

/// Whether only the app's build knows the value.
bool unresolved(std::string_view value) { return value.starts_with('@') || value.contains("${"); }

/// Words that start with a letter, with dots between them.
bool is_dotted_name(std::string_view name) {
  bool at_start = true;
  for (const char each : name) {
    const bool letter = (each >= 'a' && each <= 'z') || (each >= 'A' && each <= 'Z');
    const bool follower = (each >= '0' && each <= '9') || each == '_' || each == '.';
    if (!letter && (at_start || !follower)) return false;
    at_start = each == '.';
  }
  return !at_start;
}

std::string full_class_name(const std::string& prefix, std::string_view name) {
  if (name.starts_with('.')) return prefix + std::string(name);
  return name.contains('.') ? std::string(name) : prefix + '.' + std::string(name);
}

class ManifestReader {
 public:
  ManifestReader(const ManifestOptions& options, const std::filesystem::path& file)
      : options_(options), file_(file), placeholders_(options.placeholders) {}

  Package read(const Element& root) && {
    if (root.name != "manifest") {
      fail(root, fmt::format("the top element is <{}>, not <manifest>", root.name));
    }
    read_package_name(root);
    for (const auto name : {"uses-permission", "uses-permission-sdk-23"}) {
      for (const Element* each : children(root, name)) {
        const std::size_t first = package_.warnings.size();
        attribute_warnings(first, *package_.uses_permissions.insert(required_name(*each)).first);
      }
    }
    const auto applications = children(root, "application");
    if (applications.size() > 1) fail(*applications[1], "a manifest has only one <application>");
    if (!applications.empty()) read_application(*applications[0]);
    for (const Element* stray : children(root, "service")) {
      const std::string name =
          expand(*stray, attribute(*stray, android_space, "name").value_or(""));
      warn(*stray, "a <service> outside <application> is ignored");
      package_.warnings.back().component = full_class_name(package_.class_prefix, name);
    }
    return std::move(package_);
  }

 private:
  void read_package_name(const Element& root) {
    if (!options_.package.empty()) placeholders_.emplace("applicationId", options_.package);
    std::string declared = expand(root, attribute(root, "", "package").value_or(""));
    if (unresolved(declared)) declared.clear();
    package_.name = options_.package.empty() ? declared : options_.package;
    package_.class_prefix = declared.empty() ? options_.package : declared;
    if (package_.name.empty()) {
      fail(root,
           "<manifest> names no package; give the namespace from build.gradle with --package");
    }
    for (const std::string& name : {package_.name, package_.class_prefix}) {
      if (!is_dotted_name(name) || name.size() > max_manifest_value) {
        fail(root, fmt::format("'{}' is not a package name, such as com.example.app", name));
      }
    }
    placeholders_.emplace("applicationId", package_.name);
    placeholders_.emplace("packageName", package_.name);
  }

  void read_application(const Element& application) {
    if (const auto name = text(application, "name"); name && !name->empty()) {
      package_.application = full_class_name(package_.class_prefix, *name);
    }
    package_.library = library(application, "");
    const ServiceDeclaration inherited{.process = process(application, package_.name),
                                       .permission = text(application, "permission").value_or(""),
                                       .library = package_.library,
                                       .enabled = flag(application, "enabled", true)};
    std::set<std::string> seen;
    for (const Element* element : children(application, "service")) {
      const std::size_t first = package_.warnings.size();
      ServiceDeclaration service = read_service(*element, inherited);
      const bool is_new = seen.insert(service.name).second;
      if (!is_new) {
        warn(*element, fmt::format("{} is declared again; the first one counts", service.name));
      }
      attribute_warnings(first, service.name);
      if (is_new) package_.services.push_back(std::move(service));
    }
  }

  ServiceDeclaration read_service(const Element& element, const ServiceDeclaration& inherited) {
    ServiceDeclaration service{
        .name = full_class_name(package_.class_prefix, required_name(element)),
        .process = process(element, inherited.process),
        .permission = text(element, "permission").value_or(inherited.permission),
        .library = library(element, inherited.library),
        .enabled = flag(element, "enabled", true) && inherited.enabled,
        .isolated = flag(element, "isolatedProcess", false)};
    for (const Element* each : children(element, "intent-filter")) {
      IntentFilter filter = read_filter(*each);
      if (!filter.actions.empty()) service.filters.push_back(std::move(filter));
    }
    service.exported = flag(element, "exported", !service.filters.empty());
    return service;
  }

  IntentFilter read_filter(const Element& element) {
    IntentFilter filter{.priority = number(element, "priority")};
    for (const Element* each : children(element, "action")) {
      filter.actions.insert(required_name(*each));
    }
    for (const Element* each : children(element, "category")) {
      filter.categories.insert(required_name(*each));
    }
    filter.needs_data = std::ranges::any_of(children(element, "data"), [](const Element* data) {
      return attribute(*data, android_space, "scheme") ||
             attribute(*data, android_space, "mimeType");
    });
    return filter;
  }

  std::string process(const Element& element, const std::string& inherited) {
    std::string name = text(element, "process").value_or("");
    if (name.empty()) return inherited;
    const bool is_private = name.starts_with(':');
    const bool valid = is_private
                           ? is_dotted_name(std::string_view(name).substr(1))
                           : name == "system" || (is_dotted_name(name) && name.contains('.'));
    if (!valid && !unresolved(name)) {
      fail(element,
           fmt::format("'{}' is not a process name, such as :worker or com.example.worker", name));
    }
    return is_private ? package_.name + name : name;
  }

  std::string library(const Element& element, const std::string& inherited) {
    if (!options_.library.empty()) return options_.library;
    for (const Element* data : children(element, "meta-data")) {
      if (attribute(*data, android_space, "name") != library_key) continue;
      const std::string path = text(*data, "value").value_or("");
      if (path.empty()) fail(*data, fmt::format("{} needs a path as android:value", library_key));
      return file_.parent_path() / path;
    }
    return inherited;
  }

  std::string required_name(const Element& element) {
    std::string name = text(element, "name").value_or("");
    if (name.empty()) {
      fail(element, fmt::format("<{}> needs android:name, with xmlns:android=\"{}\"", element.name,
                                trim(android_space)));
    }
    return name;
  }

  bool flag(const Element& element, std::string_view name, bool fallback) {
    const auto value = literal(element, name, fallback ? "true" : "false");
    if (value == "true" || value == "True" || value == "TRUE") return true;
    if (value == "false" || value == "False" || value == "FALSE") return false;
    fail(element, fmt::format("android:{} is '{}', but must be true or false", name, value));
  }

  int number(const Element& element, std::string_view name) {
    const std::string value = literal(element, name, "0");
    const bool hex = value.starts_with("0x");
    const char* end = value.data() + value.size();
    int result = 0;
    const auto parsed = std::from_chars(value.data() + (hex ? 2 : 0), end, result, hex ? 16 : 10);
    if (parsed.ec != std::errc{} || parsed.ptr != end) {
      fail(element, fmt::format("android:{} is '{}', but must be a 32-bit integer", name, value));
    }
    return result;
  }

  /// A value that is of no use unless it is known.
  std::string literal(const Element& element, std::string_view name, const char* fallback) {
    std::string value = expanded(element, name).value_or(fallback);
    if (!unresolved(value)) return value;
    warn_unresolved(element, name, value, fallback);
    return fallback;
  }

  /// A name, which serves as it is even if it is not known.
  std::optional<std::string> text(const Element& element, std::string_view name) {
    auto value = expanded(element, name);
    if (value && unresolved(*value)) warn_unresolved(element, name, *value, "it as it stands");
    return value;
  }

  std::optional<std::string> expanded(const Element& element, std::string_view name) {
    if (const auto value = attribute(element, android_space, name)) return expand(element, *value);
    if (attribute(element, "", name)) {
      warn(element, fmt::format("'{0}' is ignored; write android:{0}", name));
    }
    return std::nullopt;
  }

  [[nodiscard]] std::string expand(const Element& element, std::string_view value) const {
    std::string result;
    while (result.size() <= max_manifest_value) {
      const std::size_t open = value.find("${");
      const std::size_t close = value.find('}', open);
      if (close == std::string_view::npos) break;
      const auto known = placeholders_.find(std::string(value.substr(open + 2, close - open - 2)));
      result += value.substr(0, open);
      result += known != placeholders_.end() ? known->second : value.substr(open, close + 1 - open);
      value.remove_prefix(close + 1);
    }
    if (result.size() + value.size() > max_manifest_value) {
      fail(element,
           fmt::format("a value is longer than the limit of {} bytes", max_manifest_value));
    }
    return result += value;
  }

  void warn_unresolved(const Element& element, std::string_view name, std::string_view value,
                       std::string_view taken) {
    warn(element, fmt::format("android:{} is '{}', {}; taking {}", name, value,
                              value.starts_with('@') ? "but resources are not read"
                                                     : "which --placeholder NAME=VALUE can fill",
                              taken));
  }

  void warn(const Element& element, std::string what) {
    package_.warnings.push_back({.line = element.line, .text = std::move(what)});
  }
  /// Says whom the warnings from `first` on are about, and keeps only a few of them.
  void attribute_warnings(std::size_t first, const std::string& component) {
    std::vector<Warning>& all = package_.warnings;
    all.resize(std::min(all.size(), first + most_warnings_each));
    for (Warning& each : std::span(all).subspan(first)) each.component = component;
  }
  [[noreturn]] void fail(const Element& element, std::string_view what) const {
    throw Error(Status::bad_value, at(element, what));
  }
  [[nodiscard]] std::string at(const Element& element, std::string_view what) const {
    return fmt::format("{}:{}: {}", file_.native(), element.line, what);
  }

  const ManifestOptions& options_;
  const std::filesystem::path& file_;
  std::map<std::string, std::string> placeholders_;
  Package package_;
};

/// Why the bytes cannot be a manifest in text form; empty if they can.
std::string obstacle(std::string_view bytes) {
  const std::string remedy =
      "; use the app's source, or decode it with `apkanalyzer manifest print APP.apk`";
  if (bytes.starts_with("\3\0\x08\0"sv)) return "this is a compiled binary manifest" + remedy;
  if (bytes.starts_with("PK\3\4")) return "this is an APK or another archive" + remedy;
  if (bytes.empty()) return "the file is empty";
  if (bytes.size() <= max_manifest_size) return {};
  return fmt::format("it is larger than the limit of {} bytes", max_manifest_size);
}

std::string listed(const std::vector<const ServiceDeclaration*>& services) {
  constexpr std::size_t most = 100;
  std::string list;
  for (std::size_t index = 0; index < std::min(most, services.size()); ++index) {
    list += "\n  " + services[index]->name;
  }
  if (services.size() > most) list += fmt::format("\n  and {} more", services.size() - most);
  return list;
}

}  // namespace

Package parse_manifest(std::string_view bytes, const ManifestOptions& options,
                       const std::filesystem::path& file) {
  if (const std::string why = obstacle(bytes); !why.empty()) {
    throw Error(Status::bad_value, fmt::format("{}: {}", file.native(), why));
  }
  return ManifestReader(options, file).read(xml::parse(bytes, file.native(), max_manifest_depth));
}

Package read_manifest(const std::filesystem::path& file, const ManifestOptions& options) {
  try {
    return parse_manifest(os::read_file(file, max_manifest_size), options, file);
  } catch (const Error& error) {
    throw Error(Status::bad_value, error.what());  // A file that cannot be read is bad input too.
  }
}

const ServiceDeclaration& find_service(const Package& package, std::string_view name) {
  const auto exact = std::ranges::find(package.services, name, &ServiceDeclaration::name);
  if (exact != package.services.end()) return *exact;
  std::string_view wanted = name;
  if (wanted.starts_with(package.name + '/')) wanted.remove_prefix(package.name.size() + 1);
  const std::string full = full_class_name(package.class_prefix, wanted);
  const std::string ending = (wanted.starts_with('.') ? "" : ".") + std::string(wanted);
  std::vector<const ServiceDeclaration*> all;
  std::vector<const ServiceDeclaration*> alike;
  for (const ServiceDeclaration& service : package.services) {
    if (service.name == full) return service;
    all.push_back(&service);
    if (service.name.ends_with(ending)) alike.push_back(&service);
  }
  if (alike.size() == 1) return *alike[0];
  const auto ignored = std::ranges::find(package.warnings, full, &Warning::component);
  if (alike.empty() && ignored != package.warnings.end()) {
    throw Error(Status::bad_value, fmt::format("unknown service '{}'; on line {}, {}", name,
                                               ignored->line, ignored->text));
  }
  throw Error(Status::bad_value,
              !alike.empty() ? fmt::format("'{}' could be any of:{}", name, listed(alike))
              : all.empty()  ? fmt::format("unknown service '{}'; {} has none", name, package.name)
                             : fmt::format("unknown service '{}'; {} declares:{}", name,
                                           package.name, listed(all)));
}

}  // namespace trihop::lifecycle
