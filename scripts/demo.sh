#!/usr/bin/env bash
# Loads a tree into a scratch store, clones it and edits the clone, beside cp -a.
#
#   scripts/demo.sh TREE
set -euo pipefail
export LC_ALL=C

[ -d "${1:-}" ] || { echo "usage: scripts/demo.sh TREE, where TREE is a folder" >&2; exit 2; }
tree=$(realpath "$1")
. "$(dirname "$0")/scratch.sh"

row() { awk -v what="$1" -v us="$2" -v kib="$3" 'BEGIN { printf "  %-34s %10.1f ms %12d KiB\n", what, us / 1e3, kib }'; }
host_kib() { du -sk "$1" | cut -f1; }

# step WHAT COMMAND... prints the command's time, and how much the live data in the store grew.
step() {
	local what=$1 before=$store_kib took
	shift
	took=$(microseconds "$@")
	"$osier" unmount "$mnt" && start && store_kib=$(($(info used_bytes) >> 10))
	row "$what" "$took" $((store_kib - before))
}

edit_clone() {
	while IFS= read -r -d '' name; do
		chmod u+w "$mnt/clone/$name"
		echo "// edited" >>"$mnt/clone/$name"
	done <"$scratch/edited"
	sync "$mnt"
}

(cd "$tree" && find . -type f -print0) | sort -z | sed -zn '1~500p' | sed -zn 1,10p >"$scratch/edited"
edits=$(tr -cd '\0' <"$scratch/edited" | wc -c)
echo "$tree: $(find "$tree" -printf . | wc -c) entries, $(($(host_kib "$tree") >> 10)) MiB"
echo
start
store_kib=0

printf '  %-34s %13s %16s\n' "" time "space"
step "osier import" "$osier" import "$tree" "$mnt/tree"
step "osier clone" "$osier" clone "$mnt/tree" "$mnt/clone"
step "edit $edits files in the clone, sync" edit_clone
took=$(microseconds copy_and_sync "$tree" "$scratch/copy")
row "cp -a and sync, on $(df --output=fstype "$scratch" | tail -n 1)" "$took" "$(host_kib "$scratch/copy")"

echo
diff -r --no-dereference "$tree" "$mnt/tree"
changed=$(diff -rq --no-dereference "$mnt/tree" "$mnt/clone" | wc -l) || true
[ "$changed" = "$edits" ] || { echo "the clone differs in $changed files, not $edits" >&2; exit 1; }
echo "diff -r: the import matches its source, and the clone differs from it in $changed files."
