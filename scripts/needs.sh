# shellcheck shell=bash disable=SC2034
# What building, running and testing need. Each entry is a package and the sign that it is there.
#
# The package has its name on Debian and Ubuntu; of several, the first that the system offers is
# taken. The sign is for other systems: a program, a <header>, or - for none. With a final ?, trihop
# builds without the package, and says later what it cannot do.

qemu='qemu-system-x86 qemu-system-x86_64'
if [[ $HOSTTYPE == aarch64 ]]; then qemu='qemu-system-arm qemu-system-aarch64'; fi

run_needs=(
  'cmake cmake' 'ninja-build ninja' 'g++ c++' 'pkgconf pkg-config'
  'liburing-dev <liburing.h> ?' 'libfmt-dev <fmt/core.h>' 'libcli11-dev <CLI/CLI.hpp>'
  'nlohmann-json3-dev <nlohmann/json.hpp>' 'libexpat1-dev <expat.h>'
  'libbenchmark-dev <benchmark/benchmark.h>'
  # Traces to replay
  'libprotozero-dev <protozero/pbf_reader.hpp>' 'zlib1g-dev <zlib.h>' 'libzstd-dev <zstd.h>'
  # The tracer and the profiler. libc6-dbg has the names of the functions inside libc.
  'clang-19|clang clang-19|clang' 'bpftool|linux-tools-generic bpftool' 'libbpf-dev <bpf/libbpf.h>'
  'libelf-dev <libelf.h>' 'libdw-dev <elfutils/libdw.h>' 'systemtap-sdt-dev <sys/sdt.h>'
  'libc6-dbg - ?'
  # Test kernels, and the module for them
  "$qemu ?" 'debian-archive-keyring - ?' 'kmod modinfo ?' 'xz-utils xz ?' 'zstd zstd ?' 'make make ?'
  'pahole pahole ?' 'flex flex ?' 'bison bison ?' 'bc bc ?'
)
arm64_needs=('g++-aarch64-linux-gnu aarch64-linux-gnu-g++' 'qemu-system-arm qemu-system-aarch64')
test_needs=(
  "${run_needs[@]}"
  'libgtest-dev <gtest/gtest.h>' 'libgmock-dev <gmock/gmock.h>' 'librapidcheck-dev <rapidcheck.h>'
  'libpugixml-dev <pugixml.hpp>' 'chromium|chromium-browser chromium ?' 'strace strace ?'
  # The kernel's own checks of the module
  'sparse sparse ?' 'perl perl ?'
  # The model of the ring
  'spin spin ?' 'gcc gcc ?'
  # The benchmark's peers
  'iceoryx iox-roudi ?' 'libiceoryx-posh-dev - ?' 'capnproto capnp ?' 'libcapnp-dev <capnp/rpc.h> ?'
  'libsystemd-dev <systemd/sd-bus.h> ?' 'libzmq3-dev <zmq.h> ?'
  # scripts/figures
  'jq jq ?'
)
# Formatting and warnings differ from one Clang to the next, so these are of one version.
ci_needs=(
  "${test_needs[@]}" "${arm64_needs[@]}" 'qemu-user qemu-aarch64'
  'clang-format-19 clang-format-19' 'clang-tidy-19 clang-tidy-19' 'libclang-rt-19-dev -'
  'shellcheck shellcheck' 'git git' 'dpkg-dev dpkg-shlibdeps' 'file file' 'man-db man'
)
