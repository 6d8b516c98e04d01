# shellcheck shell=bash disable=SC2154
# Part of prepare: makes a kernel's image and modules ready to boot.

# number FILE OFFSET BYTES: a field of an image's header.
number() { od -An -tu"$3" -j"$(($2))" -N"$3" "$1" | tr -d ' '; }

# bytes FILE OFFSET COUNT
bytes() { dd if="$1" iflag=skip_bytes,count_bytes skip="$2" count="$3" bs=1M status=none; }

# decompress FILE OFFSET COUNT: prints nothing if the format is unknown.
decompress() {
  local tool
  case $(number "$1" "$2" 2) in
    $((0x37fd))) tool=xz ;;
    $((0xb528))) tool=zstd ;;
    $((0x8b1f))) tool=gzip ;;
    *) return ;;
  esac
  # A payload ends in its length, which some of the tools take for an error.
  bytes "$@" | "$tool" -dc 2>/dev/null || true
}

# arm64's Image may be wrapped for EFI or in gzip, and QEMU 7.2 opens only the latter.
arm64_image() {
  if (($(number "$1" 4 4) == 0x676d697a)); then
    decompress "$1" "$(number "$1" 8 4)" "$(number "$1" 12 4)"
  else
    gzip -dcf "$1"
  fi
}

release_of() {
  if [[ $arch == arm64 ]]; then
    { arm64_image "$1" | grep -aoE 'Linux version [0-9][^ ]*' || true; } | sed -n '1s/.* //p'
  else
    bytes "$1" $(($(number "$1" 0x20e 2) + 512)) 128 | tr '\0 ' '\n' | sed -n 1p
  fi
}

# Decompressing under emulation takes seconds at every boot, so Debian's x86 kernels boot from their
# ELF file, at the PVH entry point. Others need not survive that: one with KASAN does not.
take_image() {
  local start
  if [[ $arch == arm64 ]]; then
    arm64_image "$1" >image
    [[ $(number image 0x38 4 2>/dev/null) == $((0x644d5241)) ]] || die "$1 holds no arm64 kernel"
    return
  fi
  start=$((($(number "$1" 0x1f1 1) + 1) * 512 + $(number "$1" 0x248 4)))
  decompress "$1" "$start" "$(number "$1" 0x24c 4)" >image
  [[ $(readelf -n image 2>/dev/null) =~ Xen[^$'\n']*(0x00000012|PHYS32_ENTRY) ]] || cp "$1" image
}

# take_module NAME: copies it after what it depends on. One that is not found may be built in.
take_module() {
  local name=${1//-/_} file needed taken
  taken=(modules/??-"$name".ko)
  file=$(grep -m1 -E "/${name//_/[-_]}\.ko(\.(xz|zst|gz))?\$" "$scratch/modules") || return 0
  ((${#taken[@]} == 0)) || return 0
  for needed in $(modinfo -F depends "$file" | tr , ' '); do take_module "$needed"; done
  taken=(modules/*)
  case $file in
    *.xz) xz -dc "$file" ;;
    *.zst) zstd -dc "$file" ;;
    *.gz) gzip -dc "$file" ;;
    *) cat "$file" ;;
  esac >"modules/$((10 + ${#taken[@]}))-$name.ko"
}

take_modules() {
  local name
  mkdir modules
  find -H "$1" -name '*.ko*' >"$scratch/modules"
  for name in virtio_pci virtio_console 9pnet_virtio 9p overlay unix binder_linux binder; do
    take_module "$name"
  done
}
