#include "vm/own_kernel.hpp"

#include <fcntl.h>

#include "trihop/error.hpp"
#include "trihop/fd.hpp"
#include "vm/protocol.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;

std::vector<fs::path> images_in(const fs::path& folder, Arch arch) {
  std::error_code missing;
  const char* x86 = "arch/x86/boot/bzImage";
  const char* arm = "arch/arm64/boot/Image";
  // The other architecture's comes last, for the sake of the message.
  for (const char* built : {arch == Arch::arm64 ? arm : x86, "vmlinuz", x86, arm}) {
    if (fs::is_regular_file(folder / built, missing)) return {folder / built};
  }
  std::vector<fs::path> images;
  for (const fs::path& file : fs::directory_iterator(folder / "boot", missing)) {
    if (file.filename().string().starts_with("vmlinuz-")) images.push_back(file);
  }
  if (!images.empty()) return images;
  for (const fs::path& release : fs::directory_iterator(folder / "usr/lib/modules", missing)) {
    if (fs::is_regular_file(release / "vmlinuz", missing)) images.push_back(release / "vmlinuz");
  }
  return images;
}

/// By the magic numbers of each boot protocol.
std::optional<Arch> arch_of_image(std::string_view start) {
  const auto has = [&](std::size_t offset, std::string_view magic) {
    return offset <= start.size() && start.substr(offset).starts_with(magic);
  };
  if (has(0x202, "HdrS")) return Arch::x86_64;
  // arm64's images may also come wrapped for EFI, or in gzip.
  if (has(0x38, "ARM\x64") || has(4, "zimg") || has(0, "\x1f\x8b")) return Arch::arm64;
  return std::nullopt;
}

}  // namespace

std::optional<fs::path> find_image(const fs::path& path, Arch arch) {
  std::error_code missing;
  const auto images = fs::is_directory(path, missing) ? images_in(path, arch) : std::vector{path};
  if (images.empty() || !fs::is_regular_file(images[0], missing)) return std::nullopt;
  const std::string image = images[0];
  if (images.size() > 1) {
    throw Error(Status::bad_value,
                path.string() + " has several kernels; name one image, such as " + image);
  }
  const Fd file(::open(image.c_str(), O_RDONLY | O_CLOEXEC));
  if (file.get() < 0) throw Error(Status::bad_value, "cannot read the kernel " + image);
  const auto found = arch_of_image(read_some(file.get()));
  if (found == arch) return fs::canonical(image);
  std::string problem = arch == Arch::arm64
                            ? " is not an arm64 kernel image; give an Image or vmlinuz file"
                            : " is not an x86 kernel image; give a bzImage or vmlinuz file";
  if (found) problem.append(", or add --arch ").append(name_of(*found));
  throw Error(Status::bad_value, image + problem);
}

}  // namespace trihop::vm
