// An AIDL file, through every stage of the compiler. Form feeds separate several files.
#include "aidl/compile.hpp"
#include "tests/fuzz/fuzz.hpp"

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace trihop;
  const std::string_view text = fuzz::Input(data, size).text();
  try {
    aidl::Catalog catalog({});  // With no folders, it reads no file.
    std::vector<aidl::File*> files;
    for (std::size_t start = 0; start <= text.size();) {
      const std::size_t end = std::min(text.find('\f', start), text.size());
      files.push_back(&catalog.add("input", text.substr(start, end - start)));
      start = end + 1;
    }
    for (const aidl::Header& header : aidl::compile(catalog, files, {1, "hash"}, true)) {
      fuzz::require(header.path[0] != '/' && header.path.find("..") == header.path.npos);
      fuzz::require(header.text.find("\\\n") == header.text.npos);
    }
  } catch (const aidl::BadInput& error) {
    fuzz::require(std::string_view(error.what()).starts_with("input:"));
  }
  return 0;
}
