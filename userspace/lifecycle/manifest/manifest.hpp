#pragma once

#include <cstddef>
#include <filesystem>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace trihop::lifecycle {

struct IntentFilter {
  std::set<std::string> actions;
  std::set<std::string> categories;
  int priority = 0;
  bool needs_data = false;  ///< It names a scheme or a type, so no intent of ours matches it.
};

/// A `<service>`, with its names in full and Android's defaults filled in.
struct ServiceDeclaration {
  std::string name;
  std::string process;
  std::string permission;
  std::string library;  ///< Empty for the stand-in.
  bool exported = false;
  bool enabled = true;
  bool isolated = false;
  std::vector<IntentFilter> filters;
};

/// Where a manifest leaves a value open or has something that is ignored.
struct Warning {
  std::string component;  ///< The service's class or the permission; empty if it bears on all.
  std::size_t line;
  std::string text;
};

struct Package {
  std::string name;
  std::string class_prefix;  ///< What relative class names are relative to.
  std::string application;   ///< Its class, if it has one.
  std::string library;       ///< The application's.
  std::set<std::string> uses_permissions;
  std::vector<ServiceDeclaration> services;
  std::vector<Warning> warnings;
};

struct ManifestOptions {
  /// For a manifest without a `package` attribute; with one, it acts as Gradle's applicationId.
  std::string package;
  /// The library of all classes, whatever the manifest says.
  std::string library;
  std::map<std::string, std::string> placeholders;
};

inline constexpr std::size_t max_manifest_size = std::size_t{8} << 20;
inline constexpr std::size_t max_manifest_depth = 64;
inline constexpr std::size_t max_manifest_value = 1024;

/// Reads an AndroidManifest.xml. Anything wrong with it throws `Status::bad_value`. `file` is not
/// opened: it starts the messages, and libraries are relative to its folder.
Package parse_manifest(std::string_view bytes, const ManifestOptions& options = {},
                       const std::filesystem::path& file = "AndroidManifest.xml");
Package read_manifest(const std::filesystem::path& file, const ManifestOptions& options = {});

/// The service that a user means: by its full or relative class name, as "package/class", or by
/// a last part that only one has. Otherwise throws `Status::bad_value`, listing the known ones.
const ServiceDeclaration& find_service(const Package& package, std::string_view name);

}  // namespace trihop::lifecycle
