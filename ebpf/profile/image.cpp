#include "ebpf/profile/image.hpp"

#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <optional>
#include <tuple>

#include "ebpf/profile/address_spaces.hpp"
#include "ebpf/profile/architecture.hpp"
#include "ebpf/profile/names.hpp"
#include "os/file.hpp"
#include "trihop/fd.hpp"

namespace trihop::profile {
namespace {

// By build id only: libdw's standard search would also ask servers on the network.
constexpr Dwfl_Callbacks local_files{.find_debuginfo = dwfl_build_id_find_debuginfo};

constexpr UnwindRule nothing_pushed{.known = true,
                                    .from_sp = true,
                                    .caller_sp = architecture::has_link_register ? 0 : 8,
                                    .saved_fp = 0,
                                    .saved_ip = architecture::has_link_register ? 0 : -8};

// In a static program, only their names tell these from the program's own functions.
bool starts_threads(std::string_view name) {
  return name == "clone" || name == "clone3" || name == "thread_start" || name == "start_thread" ||
         name == "execute_native_thread_routine";
}

// Where a register was saved, from the caller's sp; 0 if it is unchanged, nothing if it is gone.
std::optional<std::int64_t> place_of(Dwarf_Frame* frame, int number) {
  std::array<Dwarf_Op, 3> room;
  Dwarf_Op* steps = nullptr;
  std::size_t count = 0;
  if (dwarf_frame_register(frame, number, room.data(), &steps, &count) != 0) return 0;
  if (count == 0 && steps != nullptr) return std::nullopt;
  const bool saved = count == 2 && steps[1].atom == DW_OP_plus_uconst;
  return saved ? static_cast<std::int64_t>(steps[1].number) : 0;
}

// Every process has the same vDSO.
Fd copy_of_vdso() {
  Fd copy(memfd_create("vdso", MFD_CLOEXEC));
  for (const Region& region : own_regions()) {
    if (region.path != "[vdso]") continue;
    os::write_all(copy.get(), {reinterpret_cast<const char*>(region.start), region.size},
                  "cannot copy the vDSO");
  }
  return copy;
}

}  // namespace

Image::Image(const std::string& path) : session_(dwfl_begin(&local_files), dwfl_end) {
  const std::string file = foldable(path.substr(path.rfind('/') + 1));
  unnamed_.name = file.starts_with('[') ? file : "[" + (file.empty() ? "unknown" : file) + "]";
  unnamed_.in_runtime = file.starts_with("libc.so") || file.starts_with("libstdc++.so");
  Fd fd = path == "[vdso]" ? copy_of_vdso() : Fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd || !session_) return;
  module_ = dwfl_report_elf(session_.get(), file.c_str(), path.c_str(), fd.get(), 0, true);
  dwfl_report_end(session_.get(), nullptr, nullptr);
  if (module_ == nullptr) return;
  fd.release();  // The module has taken it.
  read_segments();
  read_symbols();
}

void Image::read_segments() {
  GElf_Addr bias = 0;
  Elf* elf = dwfl_module_getelf(module_, &bias);
  GElf_Phdr header;
  for (int index = 0; gelf_getphdr(elf, index, &header) != nullptr; ++index) {
    if (header.p_type == PT_LOAD) {
      segments_.push_back({header.p_offset, header.p_filesz, header.p_vaddr + bias});
    }
  }
}

// libdw's own lookup reads the whole table for each address.
void Image::read_symbols() {
  for (int index = 1, count = dwfl_module_getsymtab(module_); index < count; ++index) {
    GElf_Sym symbol;
    GElf_Addr address = 0;
    const char* name =
        dwfl_module_getsym_info(module_, index, &symbol, &address, nullptr, nullptr, nullptr);
    if (name != nullptr && symbol.st_size != 0 && GELF_ST_TYPE(symbol.st_info) == STT_FUNC) {
      symbols_.push_back({address, symbol.st_size, name});
    }
  }
  // Of several names for one function the plainest comes last, where `symbol_at` looks.
  std::ranges::sort(symbols_, [](const Symbol& a, const Symbol& b) {
    if (a.address != b.address) return a.address < b.address;
    const auto ornament = [](const char* name) {
      return std::tuple(std::strspn(name, "_"), std::strcspn(name, "@"), std::string_view(name));
    };
    return ornament(a.name) > ornament(b.name);
  });
}

const Image::Symbol* Image::symbol_at(std::uint64_t address) const {
  const auto after = std::ranges::upper_bound(symbols_, address, {}, &Symbol::address);
  if (after == symbols_.begin()) return nullptr;
  const Symbol& symbol = *std::prev(after);
  return address - symbol.address < symbol.size ? &symbol : nullptr;
}

UnwindRule Image::rule_at(std::uint64_t address, bool in_runtime) const {
  Dwarf_Addr bias = 0;
  Dwarf_CFI* tables = dwfl_module_eh_cfi(module_, &bias);
  Dwarf_Frame* frame = nullptr;
  if (tables == nullptr) return {};
  if (dwarf_cfi_addrframe(tables, address - bias, &frame) != 0) {
    // glibc's tables leave out the system call that makes a thread.
    return in_runtime ? nothing_pushed : UnwindRule{};
  }
  const std::unique_ptr<Dwarf_Frame, decltype(&std::free)> owner(frame, &std::free);

  Dwarf_Op* steps = nullptr;
  std::size_t count = 0;
  if (dwarf_frame_cfa(frame, &steps, &count) != 0 || count == 0) return {};
  // The one expression that starts from sp is that of a PLT entry, which has pushed nothing yet.
  if (steps[0].atom == DW_OP_breg0 + architecture::sp) return nothing_pushed;
  if (steps[0].atom != DW_OP_bregx) return {};
  if (steps[0].number != architecture::sp && steps[0].number != architecture::fp) return {};
  const auto saved_ip = place_of(frame, dwarf_frame_info(frame, nullptr, nullptr, nullptr));
  return {.known = true,
          .from_sp = steps[0].number == architecture::sp,
          .caller_sp = static_cast<std::int64_t>(steps[0].number2),
          .saved_fp = place_of(frame, architecture::fp).value_or(0),
          .saved_ip = saved_ip.value_or(0),
          .outermost = !saved_ip};
}

const Site& Image::at(std::uint64_t file_offset) {
  const auto [entry, is_new] = sites_.try_emplace(file_offset, unnamed_);
  Site& site = entry->second;
  if (!is_new) return site;
  for (const Segment& segment : segments_) {
    if (file_offset - segment.offset >= segment.size) continue;
    const std::uint64_t address = segment.address + (file_offset - segment.offset);
    if (const Symbol* symbol = symbol_at(address)) {
      site.name = frame_name(symbol->name);
      site.named = true;
      site.in_runtime = site.in_runtime || starts_threads(site.name);
    }
    site.rule = rule_at(address, site.in_runtime);
  }
  return site;
}

}  // namespace trihop::profile
