#include "vm/qemu.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cmath>
#include <csignal>
#include <thread>

#include "os/poll.hpp"
#include "os/syscall.hpp"
#include "vm/kernel_log.hpp"
#include "vm/protocol.hpp"

namespace trihop::vm {
namespace {

using Words = std::vector<std::string>;

std::string path_of(const Fd& fd) { return "/proc/self/fd/" + std::to_string(fd.get()); }

/// An emulated guest reads the host's time stamp counter. Its own measurement of the rate can fail
/// on a busy host, and it would then fall back to a clock that is slow to read.
std::string clock_rate([[maybe_unused]] Mode mode) {
#ifdef __x86_64__
  if (mode == Mode::emulated) {
    const os::Instant start = os::Clock::now();
    const auto first = __builtin_ia32_rdtsc();
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    const std::chrono::duration<double, std::milli> elapsed = os::Clock::now() - start;
    const auto ticks = static_cast<double>(__builtin_ia32_rdtsc() - first);
    const long khz = std::lround(ticks / elapsed.count());
    // Each further CPU would spend seconds on timing its delay loop, here for 250 ticks a second.
    return " tsc_early_khz=" + std::to_string(khz) + " lpj=" + std::to_string(khz * 4);
  }
#endif
  return "";
}

/// QEMU 7.2 can keep a stale translation of code that one CPU patches while another runs it. A
/// booting kernel patches itself all over, so the other CPUs wait until init has loaded
/// share/retranslate.
std::string boot_cpus(Mode mode) {
  return mode == Mode::emulated ? " maxcpus=1 noreplace-smp" : "";
}

std::string kernel_command_line(const Machine& machine) {
  const std::string common =
      std::string(
          "loglevel=5 printk.devkmsg=on oops=panic panic=-1 "
          // Or self-tests run on behind the command.
          "cryptomgr.notests "
          // A busy host looks like a stuck CPU or task. The timeout catches real ones.
          "nowatchdog rcupdate.rcu_cpu_stall_suppress=1 sysctl.kernel.hung_task_timeout_secs=0") +
      " binder." + binder_devices + " binder_linux." + binder_devices;
  if (machine.arch == Arch::arm64) return common + " console=ttyAMA0";
  // Without tsc=reliable, 6.1 picks the slow HPET.
  return common + " console=ttyS0 reboot=t tsc=reliable no_timer_check" + clock_rate(machine.mode) +
         boot_cpus(machine.mode);
}

const char* board(Arch arch) {
  // x86's default works out its PCI interrupts in an ACPI loop, for which KASAN is too slow.
  return arch == Arch::arm64 ? "virt,gic-version=max" : "q35,sata=off,smbus=off";
}

Words accelerator(const Machine& machine) {
  if (machine.mode == Mode::kvm) return {"-accel", "kvm", "-cpu", "host"};
  // A phone's core, with single-instruction atomics and 16 KiB pages. On x86, five-level page
  // tables only make the emulator's page walks longer.
  const char* cpu = machine.arch == Arch::arm64 ? "cortex-a76" : "max,la57=off";
  if (machine.mode == Mode::emulated) return {"-accel", "tcg,thread=multi", "-cpu", cpu};
  return {"-accel", "tcg", "-cpu", cpu, "-icount", "shift=0,sleep=off"};
}

Words share(const std::string& tag, const std::string& folder, const std::string& options) {
  std::string escaped;
  for (const char letter : folder) escaped.append(letter == ',' ? 2 : 1, letter);
  return {"-fsdev",
          "local,id=fs" + tag + ",security_model=none,multidevs=remap,path=" + escaped + options,
          "-device", "virtio-9p-pci,fsdev=fs" + tag + ",mount_tag=" + tag};
}

Words arguments(const Machine& machine, const Fd& port, const Fd& monitor) {
  Words words{qemu_program(machine.arch), "-nodefaults", "-no-user-config", "-no-reboot"};
  const auto add = [&](const Words& more) { words.insert(words.end(), more.begin(), more.end()); };
  add({"-machine", board(machine.arch)});
  add(accelerator(machine));
  add({"-smp", std::to_string(machine.cpus), "-m", std::to_string(machine.memory_mib)});
  add({"-display", "none", "-nic", "none", "-serial", "stdio"});
  add({"-kernel", machine.image, "-initrd", path_of(machine.initramfs)});
  add({"-append", kernel_command_line(machine)});
  add({"-chardev", "socket,id=monitor,fd=" + std::to_string(monitor.get())});
  add({"-mon", "chardev=monitor,mode=control"});
  add({"-chardev", "socket,id=port,fd=" + std::to_string(port.get())});
  add({"-device", "virtio-serial-pci,max_ports=2"});
  add({"-device", std::string("virtserialport,chardev=port,name=") + port_name});
  add(share(root_tag, "/", ",readonly=on"));
  for (std::size_t index = 0; index < machine.writable.size(); ++index) {
    add(share(std::to_string(index), machine.writable[index], ""));
  }
  return words;
}

/// Makes `near` one end of a new connection, and returns the other.
Fd connect_to(Fd& near) {
  std::array<int, 2> ends{};
  os::check(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()),
            "cannot make a connection to QEMU");
  near = Fd(ends[0]);
  return Fd(ends[1]);
}

/// Likewise with a pipe, of which `near` is the end to read.
Fd pipe_to(Fd& near) {
  os::Pipe pipe;
  near = std::move(pipe.read_end);
  return std::move(pipe.write_end);
}

/// The state of a machine that does not run, from the monitor's answer to `query-status`.
std::optional<std::string> stopped_state(std::string_view replies) {
  const auto reply = line_with(replies, {R"("running": false)"});
  if (!reply) return std::nullopt;
  constexpr std::string_view key = R"("status": ")";
  const std::size_t found = reply->find(key);
  if (found == std::string::npos) return "unknown";
  const std::size_t start = found + key.size();
  return reply->substr(start, reply->find('"', start) - start);
}

}  // namespace

std::string qemu_program(Arch arch) {
  return arch == Arch::arm64 ? "qemu-system-aarch64" : "qemu-system-x86_64";
}

Qemu::Qemu(const Machine& machine) {
  const Fd port = connect_to(port_);
  const Fd monitor = connect_to(monitor_.fd);
  const Fd console = pipe_to(console_.fd);
  const Fd messages = pipe_to(messages_.fd);
  process_ = os::Process::spawn(arguments(machine, port, monitor), [&] {
    for (const Fd* inherited : {&port, &monitor, &machine.initramfs}) {
      ::fcntl(inherited->get(), F_SETFD, 0);
    }
    ::dup2(::open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    ::dup2(console.get(), STDOUT_FILENO);
    ::dup2(messages.get(), STDERR_FILENO);
    // QEMU holds a descriptor for each file that the guest has cached.
    rlimit descriptors{};
    ::getrlimit(RLIMIT_NOFILE, &descriptors);
    descriptors.rlim_cur = descriptors.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &descriptors);
  });
  // The first switches events on, and the second finds a stop that came before that.
  command("qmp_capabilities");
  command("query-status");
}

void Qemu::command(std::string_view name) const {
  const std::string line = R"({"execute": ")" + std::string(name) + "\"}\n";
  ::send(monitor_.fd.get(), line.data(), line.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

std::string_view Qemu::Stream::read() {
  // That empties a full pipe, and yet a flood cannot keep the caller from its deadline.
  for (int reads = 0; reads < 64 && fd.get() >= 0; ++reads) {
    if (!os::poll_until(fd.get(), POLLIN, os::Clock::now())) break;
    const std::string bytes = read_some(fd.get());
    if (bytes.empty()) fd = {};
    text += bytes;
  }
  const std::string_view fresh = std::string_view(text).substr(seen);
  const std::string_view lines = fresh.substr(0, fresh.rfind('\n') + 1);
  seen += lines.size();
  return lines;
}

std::array<pollfd, 4> Qemu::signs_of_life() const {
  return {{{process_.fd(), POLLIN, 0},
           {console_.fd.get(), POLLIN, 0},
           {messages_.fd.get(), POLLIN, 0},
           {monitor_.fd.get(), POLLIN, 0}}};
}

std::optional<std::string> Qemu::attend() {
  // In this order, the words that explain an end are read along with it.
  const std::optional<int> status = process_.wait_until(os::Clock::now());
  const std::string_view replies = monitor_.read();
  const std::string_view messages = messages_.read();
  const std::string_view console = console_.read();

  if (const auto line = line_with(messages, {"KVM internal error", "KVM: entry failed",
                                             "KVM: unknown exit", "kvm run failed"})) {
    return "QEMU said \"" + *line + "\"";
  }
  if (const auto line = line_with(console, {"reboot: System halted", "---[ end Kernel panic"})) {
    return "the kernel said \"" + *line + "\"";
  }
  if (status == 0) return "the guest reset itself or powered off";
  if (status) {
    const std::string said = last_line(messages_.text);
    return (*status > 128 ? "QEMU was ended by signal " + std::to_string(*status - 128)
                          : "QEMU ended with status " + std::to_string(*status)) +
           (said.empty() ? "" : ", after \"" + said + "\"");
  }
  // An orderly end stops the machine too, and is told by QEMU's exit.
  if (const auto state = stopped_state(replies); state && state != "shutdown") {
    return "QEMU stopped the machine, in the state \"" + *state + "\"";
  }
  if (replies.contains(R"("event": "STOP")")) command("query-status");
  return std::nullopt;
}

std::string Qemu::stop() {
  process_.signal(SIGKILL);
  process_.wait();
  console_.read();
  messages_.read();
  return console_.text + messages_.text;
}

}  // namespace trihop::vm
