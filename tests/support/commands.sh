# shellcheck shell=bash
# For tests that run commands: moves into a scratch folder, and ends the jobs that are left.
set -euo pipefail
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill -KILL; rm -rf "$work"' EXIT
cd "$work"

fail() {
  echo "$*" >&2
  exit 1
}

# ends_with STATUS COMMAND...: leaves the command's output in the files `out` and `err`.
ends_with() {
  local status=0
  ("${@:2}") >out 2>err || status=$?
  ((status == $1)) || fail "status $status from ${*:2}"$'\n'"$(cat out err)"
}

# prints PATTERN COMMAND...
prints() {
  ends_with 0 "${@:2}"
  grep -qe "$1" out || fail "no '$1' from ${*:2}"$'\n'"$(cat out err)"
}

# await JOB COMMAND...: repeats the command until it succeeds, for as long as the job lives.
await() {
  until "${@:2}" &>/dev/null; do
    kill -0 "$1" || fail "waited in vain for ${*:2}"
    sleep 0.02
  done
}
