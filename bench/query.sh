#!/usr/bin/env bash
# Measures diff, find, grep and snapshots on one source tree, against the host's
# file system in the same run.
#
#   sudo bench/query.sh TREE.tar [ROUNDS]
#
# The archive is a plain tar. Scratch space is under $TMPDIR, or /var/tmp, whose file system is the peer.
set -euo pipefail
export LC_ALL=C

archive=$(realpath "${1:?usage: bench/query.sh TREE.tar [ROUNDS]}")
rounds=${2:-5}
. "$(dirname "$0")/lib.sh"
host=$scratch/host

# into FILE DIR COMMAND... runs a command in a directory. Status 1 is an answer.
into() { (cd "$2" && "${@:3}" >"$scratch/$1") || [ $? = 1 ]; }
agree() { [ -s "$scratch/ours" ] && cmp <(sort "$scratch/ours") <(sort "$scratch/theirs"); }
# cold leaves only the programs in the cache.
cold() { "$osier" unmount "$mnt" && drop_caches && start && find --version | grep -q find; }

start
mkdir -p "$host/a" && tar -xf "$archive" -C "$host/a" && cp -a "$host/a" "$host/b"
"$osier" import "$archive" "$mnt/a" && "$osier" clone "$mnt/a" "$mnt/b"
(cd "$host/a" && find . -type f -name '*.c' | sort | awk 'NR % 3000 == 0' | head -n 10) >"$scratch/edited"
while read -r name; do echo edit | tee -a "$host/b/$name" >>"$mnt/b/$name"; done <"$scratch/edited"

into theirs "$host" diff -rq --no-dereference a b
for _ in $(seq "$rounds"); do
	record host-diff into theirs "$host" diff -rq --no-dereference a b
	record diff into ours "$mnt" "$osier" diff a b
	[ "$(wc -l <"$scratch/theirs")" = 10 ] && cut -f2 "$scratch/ours" | sed 's|^|./|' | sort | cmp - "$scratch/edited"
done
for _ in $(seq "$rounds"); do
	cold && record cold-diff into ours "$mnt" "$osier" diff a b
	cold && record host-find into theirs "$host" find b -name 'k*.c'
	cold && record find into ours "$mnt" "$osier" find b --name 'k*.c' && agree
	cold && record host-grep into theirs "$host" grep -rE 'cpu_to_be(32|64)\(' b
	cold && record grep into ours "$mnt" "$osier" grep 'cpu_to_be(32|64)\(' b && agree
done

# snapshots KIND FIRST times the taking of 20, and the reading of each through the mount.
snapshots() {
	local part=$(head -n 1 "$scratch/edited")
	for i in $(seq "$2" $(($2 + 19))); do
		echo "$i" >>"$mnt/b/log"
		record "snapshot-$1" "$osier" snapshot create "$mnt/b" "$i"
	done
	for i in $(seq "$2" 4 $(($2 + 19))); do
		cold && record "read-$1" into ours "$mnt/.snapshots/$i" grep -rc include "$(dirname "$part")" log
		[ "$(tail -n 1 "$mnt/.snapshots/$i/log")" = "$i" ]
	done
	cold && record "scan-$1" into ours "$mnt/.snapshots/$i" "$osier" grep cpu_to_be64 .
}
snapshots first 1
for i in $(seq 21 9980); do echo "$i" >>"$mnt/b/log" && "$osier" snapshot create "$mnt/b" "$i"; done
snapshots last 9981

header
row '`osier diff` of a clone with 10 edits, against warm `diff -rq`' diff host-diff
row 'The same, with Osier cold' cold-diff host-diff
row 'Cold `osier find`, against cold `find`' find host-find
row 'Cold `osier grep`, against cold `grep -r`' grep host-grep
row 'Snapshots 9,981 to 10,000, against the first 20' snapshot-last snapshot-first
row 'A cold `grep -r` of one directory in them, through the mount' read-last read-first
row 'A cold `osier grep` of all of one' scan-last scan-first
