# shellcheck shell=bash disable=SC2154
# Part of prepare: takes packages from Debian's archive, through package lists of its own. It needs
# no root, ignores the host's sources and architectures, and installs nothing.

keyring=/usr/share/keyrings/debian-archive-keyring.gpg

private() { "$1" -c "$scratch/apt/apt.conf" "${@:2}"; }

# The host's own mirror is for a machine that can reach no other.
mirrors() {
  echo "${TRIHOP_DEBIAN_MIRROR:-http://deb.debian.org/debian}"
  [[ ${TRIHOP_DEBIAN_MIRROR:-} ]] && return
  # shellcheck disable=SC2016
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 2>/dev/null |
    sed -n '1{s|/$||;\|//deb.debian.org/|!p}'
}

cannot_download() {
  die "cannot download from Debian's archive; apt says why above. TRIHOP_DEBIAN_MIRROR names" \
    "another mirror, and a kernel of your own can be given with --kernel PATH"
}

# use_suites ARCHITECTURE SUITE...: fetches the lists that the functions below work with, and checks
# their signatures. With $kind set to deb-src, they are those of source packages.
use_suites() {
  local apt=$scratch/apt mirror suite uri
  [[ -e $keyring ]] || die "Debian's signing keys are missing; install debian-archive-keyring"
  mkdir -p "$apt"/{lists,archives}/partial "$apt/none"
  : >"$apt/status"
  # The host's settings hold otherwise, since they may name a proxy.
  cat >"$apt/apt.conf" <<END
#clear APT::Architectures;
#clear APT::Default-Release;
#clear APT::Update;
#clear DPkg;
APT { Architecture "$1"; Architectures { "$1"; }; Install-Recommends false; List-Cleanup false; };
APT::Get { AllowUnauthenticated false; List-Cleanup false; };
Acquire { AllowInsecureRepositories false; Languages none; GzipIndexes false; Retries 2; };
Acquire::IndexTargets::deb { DEP-11::DefaultEnabled false; CNF::DefaultEnabled false; };
Debug::NoLocking true;
Dir::State "$apt" { Lists "$apt/lists"; status "$apt/status"; extended_states "$apt/extended"; };
Dir::Cache "$apt" { archives "$apt/archives"; pkgcache "$apt/cache.bin"; srcpkgcache ""; };
Dir::Etc { SourceList "$apt/sources.list"; SourceParts "$apt/none"; };
Dir::Etc { Preferences "$apt/none/preferences"; PreferencesParts "$apt/none"; };
END
  while read -r mirror; do
    for suite in "${@:2}"; do
      uri=${mirror%/}
      if [[ $suite == *-security ]]; then uri+=-security; fi
      echo "${kind:-deb} [signed-by=$keyring] $uri $suite main"
    done >"$apt/sources.list"
    if quietly private apt-get update --error-on=any </dev/null; then return; fi
  done < <(mirrors)
  cannot_download
}

names() { private apt-cache pkgnames "$1"; }
has() { [[ $(names "$1" | grep -cxF "$1") != 0 ]]; }

# depends PACKAGE PATTERN: those of its dependencies that match.
depends() {
  private apt-cache depends "$1" | awk -v p="$2" '/Depends:/ && $2 ~ p { print $2 }'
}

# Unpacks what was downloaded. /bin, /lib and /sbin are links into /usr, as they are on the host.
unpack_archives() {
  local folder package
  for folder in bin lib sbin; do
    mkdir -p "$1/usr/$folder"
    [[ -e $1/$folder ]] || ln -s "usr/$folder" "$1/$folder"
  done
  for package in "$scratch"/apt/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$package" |
      tar -x --keep-directory-symlink --no-same-owner --no-same-permissions -C "$1"
    rm "$package"
  done
}

# unpack FOLDER PACKAGE...
unpack() {
  (cd "$scratch/apt/archives" && quietly private apt-get download "${@:2}") || cannot_download
  unpack_archives "$1"
}

# unpack_with_needs FOLDER PACKAGE...: also all that they depend on.
unpack_with_needs() {
  quietly private apt-get install --download-only --yes "${@:2}" || cannot_download
  unpack_archives "$1"
}
