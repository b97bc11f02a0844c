#!/usr/bin/env bash
# Clones, edits and removes trees through a mount, and shows whether disk use,
# memory and latency level off.
#
#   bench/churn.sh [PERIODS [SECONDS]]
#
# Scratch space is under $TMPDIR, or /var/tmp.
set -euo pipefail
export LC_ALL=C

periods=${1:-8} seconds=${2:-30} kept=20 round=0
. "$(dirname "$0")/lib.sh"
start
archive_of_files 20000 400 | "$osier" import - "$mnt/0"
head -c 8M /dev/urandom >"$scratch/noise"
cp "$scratch/noise" "$mnt/0/database"

# Each round clones the last tree, replaces and overwrites files in it, and removes the oldest.
one_round() {
	"$osier" clone "$mnt/$((round - 1))" "$mnt/$round"
	perl -e 'srand $ARGV[2]; open N, $ARGV[1]; read N, $noise, 1 << 20; chdir $ARGV[0] or die;
		for (1..40) { $name = "one/file" . (1 + 2 * int rand 1000); unlink $name or die;
			open F, ">$name" or die; print F substr $noise, rand 900000, rand 40000; close F or die }
		open F, "+<database" or die;
		for (1..100) { sysseek F, 4096 * int rand 2048, 0; syswrite F, $noise, 4096, rand 900000 or die }' \
		"$mnt/$round" "$scratch/noise" "$round"
	[ "$round" -lt "$kept" ] || "$osier" rm "$mnt/$((round - kept))"
}

printf '| Seconds | Rounds | Store | Daemon | A round |\n|---|---|---|---|---|\n'
for period in $(seq "$periods"); do
	for ((end = SECONDS + seconds; SECONDS < end; )); do
		round=$((round + 1))
		record "period$period" one_round
	done
	printf '| %d | %d | %d MiB | %d MiB | %s |\n' $((period * seconds)) "$round" "$(du -sm "$store" | cut -f1)" \
		$(($(status_field VmRSS) >> 10)) "$(spread "period$period")"
done
"$osier" gc "$mnt"
echo "After osier gc the store takes $(du -sm "$store" | cut -f1) MiB, of which $(($(info used_bytes) >> 20)) MiB are live."
"$osier" unmount "$mnt" && "$osier" check "$store"
