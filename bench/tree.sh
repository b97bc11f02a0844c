#!/usr/bin/env bash
# Measures Osier against the host's file system on one source tree, in the same run.
#
#   sudo bench/tree.sh TREE.tar [ROUNDS]
#
# TREE.tar is an uncompressed archive. Scratch space is under $TMPDIR (default
# /var/tmp), whose file system is the peer. Root is needed to drop the caches.
set -euo pipefail
export LC_ALL=C

archive=$(realpath "${1:?usage: bench/tree.sh TREE.tar [ROUNDS]}")
rounds=${2:-5}
. "$(dirname "$0")/lib.sh"

cpu_nanoseconds() { cat /proc/"$1"/task/*/schedstat | awk '{ n += $1 } END { printf "%.0f", n }'; }

# stop unmounts, and notes the most memory that the daemon took.
stop() {
	status_field VmHWM >>"$scratch/samples.memory"
	"$osier" unmount "$mnt"
}

record_warm() { cat "$archive" "$osier" >/dev/null && sync && record "$@"; }
untar_and_sync() { mkdir "$1" && tar -xf "$archive" -C "$1" && sync "$1" && sync -f "$scratch"; }
search() { grep -r cpu_to_be64 "$1" | wc -l >>"$scratch/matches"; }

for round in $(seq "$rounds"); do
	echo "round $round of $rounds" >&2
	# Nothing is deleted until the end: ext4 creates files slowly beside fresh deletions.
	store=$scratch/store$round host=$scratch/host$round
	start
	record_warm host-untar untar_and_sync "$host"
	record_warm import "$osier" import "$archive" "$mnt/imported"
	record_warm host-copy copy_and_sync "$host" "$host.copy"

	mkdir "$mnt/small" && echo one >"$mnt/small/file" && sync "$mnt"
	for i in $(seq 20); do
		record clone "$osier" clone "$mnt/imported" "$mnt/clone$i"
		record clone-small "$osier" clone "$mnt/small" "$mnt/small$i"
	done
	record_warm untar untar_and_sync "$mnt/unpacked"

	for i in 1 2; do
		stop
		drop_caches && record host-grep search "$host"
		drop_caches && start && record grep search "$mnt/clone$i"
	done
	diff -r --no-dereference "$host" "$mnt/clone2"
	diff -r --no-dereference "$host" "$mnt/unpacked"
	if [ "$round" = "$rounds" ]; then
		sleep 10
		pid=$(info pid) before=$(cpu_nanoseconds "$(info pid)")
		sleep 10
		idle=$(($(cpu_nanoseconds "$pid") - before)) cache=$(info cache_bytes)
	fi
	stop
done
[ "$(sort -u "$scratch/matches" | wc -l)" = 1 ] || { echo "grep found different lines" >&2; exit 1; }

echo "$(($(find "$host" | wc -l) - 1)) entries on $(df --output=fstype "$host" | tail -n 1); diff -r is clean. Medians (ranges):"
echo
header
row '`osier clone`, against `cp -a` and sync' clone host-copy
row '`osier clone`, against that of a one-file directory' clone clone-small
row '`osier import`, against `tar x` and sync' import host-untar
row '`tar x` and sync through the mount' untar host-untar
row 'cold `grep -r` of a clone through the mount' grep host-grep
echo
echo "Peak memory: $(($(sort -n "$scratch/samples.memory" | tail -n 1) >> 10)) MiB with a $((cache >> 20)) MiB cache."
echo "CPU in 10 idle seconds: $((idle / 1000)) µs."
