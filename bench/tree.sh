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
. "$(dirname "$0")/../scripts/scratch.sh"

# record NAME COMMAND... adds the command's time to the samples called NAME.
record() {
	local name=$1
	shift
	microseconds "$@" >>"$scratch/samples.$name"
}

median() { sort -n "$scratch/samples.$1" | awk '{ v[NR] = $1 } END { print v[int((NR + 1) / 2)] }'; }

spread() {
	sort -n "$scratch/samples.$1" | awk -v m="$(median "$1")" '{ v[NR] = $1 } END {
		if (m < 1e5) printf "%.2f ms (%.2f-%.2f)", m / 1e3, v[1] / 1e3, v[NR] / 1e3
		else printf "%.2f s (%.2f-%.2f)", m / 1e6, v[1] / 1e6, v[NR] / 1e6 }'
}

row() {
	printf '| %s | %s | %s | %.3g |\n' "$1" "$(spread "$2")" "$(spread "$3")" \
		"$(awk -v a="$(median "$2")" -v b="$(median "$3")" 'BEGIN { print a / b }')"
}

status_field() { awk -v name="$1:" '$1 == name { print $2 }' "/proc/$(info pid)/status"; }
cpu_nanoseconds() { cat /proc/"$1"/task/*/schedstat | awk '{ n += $1 } END { printf "%.0f", n }'; }

# stop unmounts, and notes the most memory that the daemon took.
stop() {
	status_field VmHWM >>"$scratch/samples.memory"
	"$osier" unmount "$mnt"
}

drop_caches() { sync && echo 3 >/proc/sys/vm/drop_caches; }
warm_archive() { cat "$archive" "$osier" >/dev/null && sync; }
untar_and_sync() { mkdir "$1" && tar -xf "$archive" -C "$1" && sync "$1" && sync -f "$scratch"; }
search() { grep -r cpu_to_be64 "$1" | wc -l >>"$scratch/matches"; }

for round in $(seq "$rounds"); do
	echo "round $round of $rounds" >&2
	# Nothing is deleted until the end: ext4 creates files slowly beside fresh deletions.
	store=$scratch/store$round host=$scratch/host$round
	start
	warm_archive && record host-untar untar_and_sync "$host"
	warm_archive && record import "$osier" import "$archive" "$mnt/imported"
	warm_archive && record host-copy copy_and_sync "$host" "$host.copy"

	mkdir "$mnt/small" && echo one >"$mnt/small/file" && sync "$mnt"
	for i in $(seq 20); do
		record clone "$osier" clone "$mnt/imported" "$mnt/clone$i"
		record clone-small "$osier" clone "$mnt/small" "$mnt/small$i"
	done
	warm_archive && record untar untar_and_sync "$mnt/unpacked"

	stop && drop_caches && start
	record host-grep search "$host"
	record grep search "$mnt/clone1"
	diff -r --no-dereference "$host" "$mnt/clone1"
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
echo '| Work | Osier | Peer | Ratio |'
echo '|---|---|---|---|'
row '`osier clone`, against `cp -a` and sync' clone host-copy
row '`osier clone`, against that of a one-file directory' clone clone-small
row '`osier import`, against `tar x` and sync' import host-untar
row '`tar x` and sync through the mount' untar host-untar
row 'cold `grep -r` of a clone through the mount' grep host-grep
echo
echo "Peak memory: $(($(sort -n "$scratch/samples.memory" | tail -n 1) >> 10)) MiB with a $((cache >> 20)) MiB cache."
echo "CPU in 10 idle seconds: $((idle / 1000)) µs."
