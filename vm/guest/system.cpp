#include "vm/guest/system.hpp"

#include <fcntl.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <termios.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>

#include "os/file.hpp"
#include "os/syscall.hpp"
#include "vm/protocol.hpp"

namespace trihop::vm {
namespace {

namespace fs = std::filesystem;

bool try_mount(const char* type, const std::string& source, const std::string& target,
               const std::string& options = {}, unsigned long flags = 0) {
  std::error_code ignored;
  fs::create_directories(target, ignored);
  return ::mount(source.c_str(), target.c_str(), type, flags, options.c_str()) == 0;
}

void mount(const char* type, const std::string& source, const std::string& target,
           const std::string& options = {}, unsigned long flags = 0) {
  if (!try_mount(type, source, target, options, flags)) {
    const int error = errno;
    os::fail("cannot mount " + std::string(type) + " on " + target +
                 (error == ENODEV ? ", a file system that this kernel lacks" : ""),
             error);
  }
}

// Loose caching makes the second start of a program as fast as from a disk. Its price is that the
// guest may miss what the host changes meanwhile.
void mount_share(const std::string& tag, const std::string& target, unsigned long flags) {
  mount("9p", tag, target, "trans=virtio,version=9p2000.L,msize=512000,cache=loose,access=any",
        flags | MS_NOATIME);
}

/// Makes a folder writable in memory, with the host's files still showing through.
void mount_scratch(const std::string& folder, const std::string& store, mode_t mode) {
  if (!fs::is_directory(fs::symlink_status("/host" + folder))) return;
  fs::create_directories(store + "/upper");
  fs::create_directories(store + "/work");
  ::chmod((store + "/upper").c_str(), mode);
  mount("overlay", "overlay", "/host" + folder,
        "lowerdir=/host" + folder + ",upperdir=" + store + "/upper,workdir=" + store + "/work");
}

/// Covers the host's programs and libraries with those of the guest's architecture.
void replace_programs(const std::string& sysroot) {
  for (const char* folder : {"/usr/bin", "/usr/sbin", "/usr/lib", "/bin", "/sbin", "/lib"}) {
    const std::string target = std::string("/host") + folder;
    if (!fs::is_directory(fs::symlink_status(target))) continue;
    mount("bind", "/host" + sysroot + folder, target, {}, MS_BIND);
  }
}

void load_module(const std::string& path) {
  const Fd file(os::check(::open(path.c_str(), O_RDONLY | O_CLOEXEC), "cannot open " + path));
  const char* parameters = path.find("binder") == std::string::npos ? "" : binder_devices;
  os::check(::syscall(SYS_finit_module, file.get(), parameters, 0), "cannot load " + path);
}

void open_devices_to_all() {
  // A kernel with binderfs makes its devices there and nowhere else.
  if (try_mount("binder", "binder", "/dev/binderfs")) {
    for (const fs::path& device : fs::directory_iterator("/dev/binderfs")) {
      if (!fs::is_character_file(device) || device.filename() == "binder-control") continue;
      fs::create_symlink(device, "/dev" / device.filename());
    }
  } else {
    ::rmdir("/dev/binderfs");
  }
  for (const fs::path& device : fs::directory_iterator("/dev")) {
    const std::string name = device.filename();
    if (name == "trihop" || (name.starts_with("binder") && name != "binderfs")) {
      ::chmod(device.c_str(), 0666);
    }
  }
}

void raise_loopback() {
  const Fd socket(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  ifreq request{.ifr_ifrn = {"lo"}};
  request.ifr_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING;
  ::ioctl(socket.get(), SIOCSIFFLAGS, &request);
}

void start_other_cpus() {
  for (const fs::path& cpu : fs::directory_iterator("/sys/devices/system/cpu")) {
    const Fd online(::open((cpu / "online").c_str(), O_WRONLY | O_CLOEXEC));
    if (online.get() < 0 || !cpu.filename().string().starts_with("cpu")) continue;
    os::write_all(online.get(), "1", "cannot start a CPU");
  }
}

}  // namespace

void set_up_system(const Layout& layout) {
  const auto& [modules, writable, sysroot] = layout;
  for (const std::string& module : modules) load_module(module);

  const bool all_writable = writable.front() == "/";
  mount_share(all_writable ? "0" : root_tag, "/host", all_writable ? 0 : MS_RDONLY);
  if (!sysroot.empty()) replace_programs(sysroot.front());
  mount("tmpfs", "tmpfs", "/scratch");
  mount_scratch("/tmp", "/scratch/tmp", 01777);
  mount_scratch("/var/tmp", "/scratch/var", 01777);
  mount_scratch("/run", "/scratch/run", 0755);

  // After a mere chroot the kernel would refuse to make user namespaces.
  os::check(::chdir("/host"), "cannot enter the host's files");
  os::check(::mount(".", "/", nullptr, MS_MOVE, nullptr), "cannot move the root");
  os::check(::chroot("."), "cannot change the root");

  mount("proc", "proc", "/proc");
  mount("sysfs", "sysfs", "/sys");
  mount("devtmpfs", "devtmpfs", "/dev");
  mount("tmpfs", "tmpfs", "/dev/shm");
  try_mount("devpts", "devpts", "/dev/pts");
  try_mount("tracefs", "tracefs", "/sys/kernel/tracing");
  try_mount("debugfs", "debugfs", "/sys/kernel/debug");
  try_mount("bpf", "bpf", "/sys/fs/bpf");
  try_mount("cgroup2", "cgroup2", "/sys/fs/cgroup");
  fs::create_symlink("/proc/self/fd", "/dev/fd");
  fs::create_symlink("fd/0", "/dev/stdin");
  fs::create_symlink("fd/1", "/dev/stdout");
  fs::create_symlink("fd/2", "/dev/stderr");
  for (std::size_t index = all_writable ? 1 : 0; index < writable.size(); ++index) {
    mount_share(std::to_string(index), writable[index], 0);
  }
  open_devices_to_all();
  raise_loopback();
  start_other_cpus();
}

Fd open_port() {
  // The host announces the port some time after the driver has started.
  for (;; ::usleep(2000)) {
    std::error_code missing;
    for (const fs::path& port : fs::directory_iterator("/sys/class/virtio-ports", missing)) {
      const Fd name(::open((port / "name").c_str(), O_RDONLY | O_CLOEXEC));
      if (read_some(name.get()) != std::string(port_name) + "\n") continue;
      const fs::path device = "/dev" / port.filename();
      return Fd(os::check(::open(device.c_str(), O_RDWR | O_CLOEXEC), "cannot open the port"));
    }
    if (missing) throw Error(Status::unsupported, "the kernel lacks CONFIG_VIRTIO_CONSOLE");
  }
}

void log_tasks() {
  const auto text_of = [](const fs::path& path) {
    return read_some(Fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC)).get());
  };
  std::error_code gone;
  for (const fs::path& process : fs::directory_iterator("/proc")) {
    // Kernel threads have no program.
    if (std::atoi(process.filename().c_str()) <= 1 || !fs::exists(process / "exe", gone)) continue;
    for (const fs::path& task : fs::directory_iterator(process / "task", gone)) {
      std::fprintf(stderr, "task %s/%s %s%s", process.filename().c_str(), task.filename().c_str(),
                   text_of(task / "comm").c_str(), text_of(task / "stack").c_str());
    }
  }
  ::tcdrain(STDERR_FILENO);
}

}  // namespace trihop::vm
