#include <getopt.h>
#include <sys/stat.h>

#include <array>
#include <charconv>
#include <csignal>
#include <cstdio>

#include "compile.hpp"
#include "output.hpp"

namespace trihop::aidl {
namespace {

constexpr const char* usage = R"(usage: trihop-aidl [-I DIR]... --out DIR FILE...

Compiles AIDL files. For the type a.b.IFoo it writes the C++20 header DIR/a/b/IFoo.hpp.

  -I, --include DIR  look for the import a.b.C in DIR/a/b/C.aidl
  -o, --out DIR      where the headers go
  --imports-out DIR  also write the headers of the imported files, into DIR
  --version N        give the interfaces getInterfaceVersion, which returns N
  --hash TEXT        give the interfaces getInterfaceHash, which returns TEXT
  --depfile FILE     write a rule for Make or Ninja that lists every file that was read
  -h, --help         show this text

The exit status is 2 for bad usage or bad input, and 1 if a header cannot be written.
)";

struct Arguments {
  std::vector<std::string> import_folders;
  std::vector<std::string> files;
  std::string out;
  std::string imports_out;
  std::string depfile;
  Release release;
  bool help = false;
};

[[noreturn]] void misuse(Pieces why) {
  throw BadInput(cat({"trihop-aidl: ", cat(why), "; see trihop-aidl --help"}));
}

std::int32_t parse_version(std::string_view text) {
  std::int32_t version = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), version);
  if (error != std::errc() || end != text.end() || version < 1) {
    misuse({"--version takes the interfaces' version, a number from 1"});
  }
  return version;
}

std::string parse_hash(std::string_view text) {
  for (const char each : text) {
    if (each < ' ' || each > '~' || each == '"' || each == '\\') {
      misuse({"--hash takes printable ASCII without quotes and backslashes"});
    }
  }
  return std::string(text);
}

Arguments parse_arguments(int argc, char** argv) {
  static constexpr std::array<option, 8> options{{{"include", required_argument, nullptr, 'I'},
                                                  {"out", required_argument, nullptr, 'o'},
                                                  {"imports-out", required_argument, nullptr, 'i'},
                                                  {"version", required_argument, nullptr, 'v'},
                                                  {"hash", required_argument, nullptr, 's'},
                                                  {"depfile", required_argument, nullptr, 'd'},
                                                  {"help", no_argument, nullptr, 'h'}}};
  Arguments result;
  for (int key = 0; (key = ::getopt_long(argc, argv, ":I:o:h", options.data(), nullptr)) != -1;) {
    if (key == ':') misuse({argv[optind - 1], " needs a value"});
    if (key == '?') {
      misuse({"unknown option ", optopt != 0 ? std::string{'-', char(optopt)} : argv[optind - 1]});
    }
    if (key == 'I') result.import_folders.emplace_back(optarg);
    if (key == 'o') result.out = optarg;
    if (key == 'i') result.imports_out = optarg;
    if (key == 'v') result.release.version = parse_version(optarg);
    if (key == 's') result.release.hash = parse_hash(optarg);
    if (key == 'd') result.depfile = optarg;
    if (key == 'h') return {.help = true};
  }
  result.files.assign(argv + optind, argv + argc);
  if (result.out.empty()) misuse({"name the folder for the headers with --out"});
  if (result.files.empty()) misuse({"name at least one .aidl file"});
  return result;
}

std::string for_make(std::string_view path) {
  return replace(replace(replace(path, ' ', "\\ "), '#', "\\#"), '$', "$$");
}

void run(const Arguments& arguments) {
  Catalog catalog(arguments.import_folders);
  std::vector<File*> named;
  named.reserve(arguments.files.size());
  for (const auto& path : arguments.files) named.push_back(&catalog.add(path, read_file(path)));
  const std::vector<Header> headers =
      compile(catalog, named, arguments.release, !arguments.imports_out.empty());

  // From here on a signal waits, so that it leaves no temporary file.
  sigset_t all;
  ::sigfillset(&all);
  ::sigprocmask(SIG_BLOCK, &all, nullptr);
  ::umask(::umask(0) & 077);  // The owner must be able to enter the new folders.
  Output output;
  for (const Header& header : headers) {
    const std::string& folder = header.is_import ? arguments.imports_out : arguments.out;
    output.add(cat({folder, "/", header.path}), header.text);
  }
  if (!arguments.depfile.empty()) {
    std::string rule;
    for (const File* file : named) {
      const std::string header = path_for(file->top().qualified_name, ".hpp");
      append(rule, {rule.empty() ? "" : " ", for_make(cat({arguments.out, "/", header}))});
    }
    rule += ':';
    for (const File& file : catalog.files()) append(rule, {" \\\n  ", for_make(file.source.path)});
    output.add(arguments.depfile, rule + '\n');
  }
  output.commit();
}

}  // namespace
}  // namespace trihop::aidl

int main(int argc, char** argv) try {
  const auto arguments = trihop::aidl::parse_arguments(argc, argv);
  if (arguments.help) return std::fputs(trihop::aidl::usage, stdout) < 0 ? 1 : 0;
  trihop::aidl::run(arguments);
  return 0;
} catch (const trihop::aidl::BadInput& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
} catch (const std::exception& error) {
  std::fprintf(stderr, "trihop-aidl: %s\n", error.what());
  return 1;
}
