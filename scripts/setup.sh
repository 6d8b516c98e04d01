# shellcheck shell=bash
# Sourced by scripts/run, scripts/test and .ci/run: gets what needs.sh lists, and builds.

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
# shellcheck source=scripts/needs.sh
source "$root/scripts/needs.sh"

say() { echo "trihop: $*" >&2; }

is_offered() {
  [[ $(LC_ALL=C apt-cache policy "$1" 2>/dev/null) =~ Candidate:\ [0-9] ]]
}

# choose PACKAGE|PACKAGE...: the first that is installed or offered, or else the last.
choose() {
  local package
  for package in ${1//|/ }; do
    if [[ $package == "${1##*|}" || $installed == *" $package "* ]] || is_offered "$package"; then
      break
    fi
  done
  echo "$package"
}

# missing_packages NEED...
missing_packages() {
  local need package installed
  installed=" $(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p' | xargs) "
  for need; do
    package=${need%% *}
    if [[ $package == *'|'* ]]; then package=$(choose "$package"); fi
    if [[ $installed != *" $package "* ]]; then echo "$package"; fi
  done
}

# install_packages NEED...: installs those that are missing, as far as the system offers them.
install_packages() {
  local missing offered package as_root=()
  mapfile -t missing < <(missing_packages "$@")
  ((${#missing[@]})) || return 0

  if ((EUID != 0)); then as_root=(sudo); fi
  if ((EUID != 0)) && ! command -v sudo >/dev/null; then
    say "packages are missing, and there is no sudo. As root, run:"
    say "apt-get update && apt-get install --no-install-recommends ${missing[*]}"
    return 1
  fi
  say "some packages are missing, so the package lists are updated${as_root[*]:+ with sudo}"
  "${as_root[@]}" apt-get update -qq >&2 || say "trying with the package lists that are here"
  # Only now is it known which names this system has.
  mapfile -t missing < <(missing_packages "$@")
  offered=$(LC_ALL=C apt-cache policy "${missing[@]}" |
    awk '/^[^ ]/ { name = substr($1, 1, length($1) - 1) } /^ +Candidate: [0-9]/ { print name }' | xargs)
  for package in "${missing[@]}"; do
    [[ " $offered " == *" $package "* ]] || say "this system's package sources do not offer $package"
  done
  [[ $offered ]] || return 0
  say "installing${as_root[*]:+ with sudo}: $offered"
  # shellcheck disable=SC2086
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
    --no-install-recommends -o DPkg::Lock::Timeout=300 $offered >&2 </dev/null || {
    say "cannot install those packages; apt-get says why above"
    return 1
  }
}

# preprocess: C++ from standard input, as the build's compiler sees it.
preprocess() {
  # shellcheck disable=SC2086
  ${CXX:-c++} ${CPPFLAGS:-} ${CXXFLAGS:-} -std=c++2b -x c++ -E -P - 2>/dev/null
}

has_sign() {
  local program
  case $1 in
    -) return 0 ;;
    c++) command -v "${CXX:-c++}" >/dev/null && return 0 ;;
    '<'*) [[ $(printf '#if __has_include(%s)\nfound\n#endif\n' "$1" | preprocess) == *found* ]] && return 0 ;;
  esac
  for program in ${1//|/ }; do
    PATH=$PATH:/usr/sbin:/sbin command -v "$program" >/dev/null && return 0
  done
  return 1
}

# at_least NAME FOUND WANTED
at_least() {
  [[ $(printf '%s\n' "$3" "$2" | sort -V | sed -n 1p) == "$3" ]] && return
  say "$1 ${2:-of unknown version} is too old; trihop needs $3 or later"
  return 1
}

# check_needs NEED...: names what is missing or too old, and fails if a build cannot do without it.
check_needs() {
  local need package sign optional lacking=() wanting=() status=0
  for need; do
    read -r package sign optional <<<"$need"
    has_sign "$sign" && continue
    if [[ $optional ]]; then
      wanting+=("${sign##*|} (${package%%|*})")
    else
      lacking+=("${sign##*|} (${package%%|*})")
    fi
  done
  if ((${#wanting[@]})); then say "going on without these, which some parts need: ${wanting[*]}"; fi
  if ((${#lacking[@]})); then
    say "install these first; the names in brackets are those of Debian's packages:"
    printf '  %s\n' "${lacking[@]}" >&2
    return 1
  fi
  at_least CMake "$(cmake --version | sed -n '1s/.* //p')" 3.25 || status=1
  at_least libbpf "$(pkg-config --modversion libbpf)" 1.1 || status=1
  if [[ $(printf '#include <version>\n__cpp_lib_expected\n' | preprocess | tail -n1) != 20* ]]; then
    say "${CXX:-c++} is too old, as it lacks std::expected; set CXX to GCC 12, Clang 19 or later"
    status=1
  fi
  return $status
}

# provide NEED...: with apt, installs what is missing. Anywhere, checks before CMake would stumble.
provide() {
  if command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; then
    install_packages "$@" || return
    if [[ -e $root/build/build.ninja ]]; then return; fi
  fi
  check_needs "$@"
}

# build_in FOLDER TARGET [CMAKE_OPTION...]: configures the folder if it is new or there are options,
# and builds.
build_in() {
  local folder=$root/$1 target=$2 options=("${@:3}")
  mkdir -p "$folder"
  {
    flock 9
    if [[ ! -e $folder/CMakeCache.txt ]]; then
      options=(-G Ninja -DTRIHOP_TESTS=OFF -DTRIHOP_UNITY_TESTS=ON "${options[@]}")
      if [[ $1 == build-arm64 ]]; then options+=(--toolchain "$root/cmake/arm64.cmake"); fi
    fi
    if [[ ${TRIHOP_WERROR:-} ]]; then options+=("-DTRIHOP_WERROR=$TRIHOP_WERROR"); fi
    if ((${#options[@]})) || [[ ! -e $folder/cmake_install.cmake ]]; then
      cmake -S "$root" -B "$folder" --log-level=WARNING "${options[@]}"
    fi
    cmake --build "$folder" --parallel "$(nproc)" --target "$target"
  } >&2 </dev/null 9>"$folder/.lock"
}

build() { build_in build "$@"; }

# prefetch KERNEL: downloads it in the background, and ends with this script. A failure shows later.
prefetch() {
  command -v apt-get >/dev/null || return 0
  setpriv --pdeathsig TERM setsid bash "$root/vm/share/prepare" "" kernel "$1" \
    "${HOSTTYPE/aarch64/arm64}" &>/dev/null </dev/null &
}
