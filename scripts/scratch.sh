# Sourced by scripts that need a scratch mount. It sets $osier, $scratch, $store
# and $mnt, and removes them all when the script ends.

osier=${OSIER:-$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/bin/osier}
scratch=$(mktemp -d "${TMPDIR:-/var/tmp}/osier.XXXXXX")
store=$scratch/store
mnt=$scratch/mnt

clean_up() {
	"$osier" unmount "$mnt" 2>/dev/null || fusermount3 -uz "$mnt" 2>/dev/null || true
	chmod -R u+w "$scratch" 2>/dev/null || true # A copied tree may be read-only.
	rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT

start() { "$osier" mount "$store" "$mnt"; }

copy_and_sync() { cp -a "$1" "$2" && sync -f "$2"; }

# info NAME prints one number of "osier info --json".
info() { "$osier" info --json "$mnt" | sed -n "s/.*\"$1\": \([0-9]*\).*/\1/p"; }

# microseconds COMMAND... prints how long the command takes.
microseconds() {
	local started=${EPOCHREALTIME/[.,]/}
	"$@" >&2 || return
	echo $((${EPOCHREALTIME/[.,]/} - started))
}
