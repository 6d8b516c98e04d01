# shellcheck shell=bash disable=SC2154,SC2016
# Part of prepare: makes `build`, a tree against which `make -C` builds modules on this machine,
# whichever Debian release and architecture the kernel is of.

# setting TREE NAME: its value in the kernel's configuration.
setting() { sed -n "s/^CONFIG_$2=//p" "$1/.config"; }

# unpack_source TARBALL FOLDER [TAR_OPTION...]
unpack_source() {
  mkdir -p "$2"
  tar -xf "$1" -C "$2" --strip-components=1 --no-same-owner "${@:3}" \
    --exclude='*/drivers/gpu/drm/amd/include' --exclude='*/tools/testing' --exclude='*/boot/dts'
}

programs_in() {
  local file
  find "$@" -type f -perm -u+x ! -name '*.so*' | while read -r file; do
    if [[ $(readelf -l "$file" 2>/dev/null) == *interpreter* ]]; then echo "$file"; fi
  done
}

# host_can_build HEADERS TREE COMPILER
host_can_build() {
  local program pahole
  command -v "$3" >/dev/null && pahole=$(pahole --numeric_version 2>/dev/null) || return 1
  ((pahole >= $(setting "$2" PAHOLE_VERSION) + 0)) || return 1
  while read -r program; do
    [[ $(ldd "$program" 2>&1) != *'not found'* ]] || return 1
  done < <(programs_in "$1")
}

# use_own_libraries PROGRAM TOOLS: puts a script in its place that runs it with the C library in
# TOOLS. Paths are relative, since the folder will move.
use_own_libraries() {
  mv "$1" "$1.elf"
  cat >"$1" <<END
#!/bin/sh
self=\$(realpath "\$0")
tools=\${self%/*}/$(realpath --relative-to="${1%/*}" "$2")/usr
libraries=\$tools/lib/$HOSTTYPE-linux-gnu
PATH=\$tools/bin:\$PATH exec "\$libraries"/ld-linux-*.so.? --library-path "\$libraries" \\
  --argv0 "\$self" "\$self.elf" "\$@"
END
  chmod a+x "$1"
}

# choose_tools HEADERS TREE: a module is built by the compiler that built its kernel, and described
# by a pahole no older than the kernel's. If the host lacks them, Debian's go into HEADERS/tools.
choose_tools() {
  local tools=$1/tools tree=$2 version suite compiler program prefix=''
  version=$(($(setting "$tree" GCC_VERSION) / 10000))
  if ! host_can_build "$1" "$tree" "$triplet-gcc-$version"; then
    say "downloading GCC $version, which built this kernel"
    case $version in
      12) suite=bookworm ;;
      14) suite=trixie ;;
      *) suite=stable ;;
    esac
    use_suites "$host_arch" "$suite"
    compiler=gcc-$version-${triplet/_/-}
    has "$compiler" || compiler=gcc-$version
    # Kbuild's own programs need the last.
    unpack_with_needs "$tools" "$compiler" pahole openssl
    rm -rf "${tools:?}"/usr/{share,lib/gcc*/*/*/lto1,libexec/gcc*/*/*/lto1}
    mkdir -p "$tools/usr/$triplet/bin"
    ln -sf "../../bin/$triplet-as" "$tools/usr/$triplet/bin/as"
    programs_in "$1" >"$scratch/programs"
    while read -r program; do use_own_libraries "$program" "$tools"; done <"$scratch/programs"
    prefix="\$(abspath \$(objtree))/$(realpath --relative-to="$tree" "$tools")/usr/bin/"
  fi
  # An upstream Makefile sets these again after it has read this file.
  cat >>"$tree/.kernelvariables" <<END
override CROSS_COMPILE = $prefix$triplet-
override CC = \$(CROSS_COMPILE)gcc-$version
override PAHOLE = ${prefix}pahole
END
}

# With the kernel's BTF at hand a module gets its own, which BPF needs for its tracepoints.
provide_btf() {
  local offset
  [[ -e $1/vmlinux ]] && return
  if [[ $arch == x86_64 ]]; then
    # A user's compressed image is of no use.
    if readelf -h image &>/dev/null; then ln image "$1/vmlinux"; fi
    return
  fi
  # An arm64 image has no sections, so go by BTF's header. Its strings come last.
  offset=$({ grep -obaP '\x9f\xeb\x01\x00\x18\x00{7}' image || true; } | sed -n '1s/:.*//p')
  [[ $offset ]] || return 0
  bytes image "$offset" $((24 + $(number image $((offset + 16)) 4) + \
    $(number image $((offset + 20)) 4))) >"$1/vmlinux"
}

# adopt_headers ROOT RELEASE: copies Debian's packages of headers from where they were unpacked.
adopt_headers() {
  local tree=headers/usr/src/linux-headers-$2
  mkdir -p headers/usr/{lib,src}
  cp -a "$1"/usr/src/linux-headers-* headers/usr/src
  cp -a "$1"/usr/lib/linux-kbuild-* headers/usr/lib
  # Make runs in the tree, and from 6.13 on goes on to the module's folder.
  sed -i 's|/usr/src/|$(CURDIR)/../|' "$tree/Makefile"
  provide_btf "$tree"
  choose_tools headers "$tree"
  ln -s "$tree" build
}

# headers_from_packages ROOT RELEASE: Kbuild's programs are taken for the host's architecture.
headers_from_packages() {
  local kbuild suites
  kbuild=$(depends "linux-headers-$2" '^linux-kbuild-')
  unpack "$1" "$(depends "linux-headers-$2" '-common$')"
  mapfile -t suites < <(awk '{ print $4 }' "$scratch/apt/sources.list")
  if [[ $debian_arch != "$host_arch" ]]; then use_suites "$host_arch" "${suites[@]}"; fi
  unpack "$1" "$kbuild"
  adopt_headers "$1" "$2"
}

# headers_from_source ROOT RELEASE SUITE...: backports keep an old kernel's image, and so its source,
# but not its headers. They are made again from that source and the image's own configuration.
headers_from_source() {
  local top=$scratch/headers tree=$scratch/headers/linux version tarballs
  say "the archive has no headers for Linux $2, so they are made from its source (some minutes)"
  version=$(private apt-cache show "linux-image-$2" | sed -n '/^Version: /{s///p;h}' | sed -n 1p)
  kind=deb-src use_suites "$debian_arch" "${@:3}"
  (cd "$scratch" && quietly private apt-get source --download-only --tar-only --only-source \
    "linux=$version") || cannot_download
  tarballs=("$scratch"/linux_*.orig.tar.*)
  unpack_source "${tarballs[0]}" "$tree" --exclude='*/Documentation/*.*' \
    --exclude='*/'{drivers,fs,net,sound}'/*.c' --anchored --exclude='linux-*[0-9]/drivers/*.h'
  cp "$1/boot/config-$2" "$tree/.config"
  sed -i 's|^# Architecture as present in compile.h|-include $(objtree)/.kernelvariables\n&|' \
    "$tree/Makefile"
  # Without Module.symvers, modpost knows none of the kernel's symbols. Loading checks them.
  printf '%s\n' "override ARCH = $arch" "override KERNELRELEASE = $2" 'RESOLVE_BTFIDS = true' \
    'export KBUILD_MODPOST_WARN = 1' >"$tree/.kernelvariables"
  : >"$tree/Module.symvers"
  choose_tools "$top" "$tree"
  quietly make -C "$tree" olddefconfig
  # These settings only leave out programs, for signing modules and for building the kernel's BTF.
  quietly make -C "$tree" -j"$(nproc)" modules_prepare CONFIG_MODULE_SIG_FORMAT= CONFIG_BPF=
  rm -rf "$tree"/{Documentation,drivers,fs,net,sound,samples}
  mv "$top" headers
  provide_btf headers/linux
  ln -s headers/linux build
}
