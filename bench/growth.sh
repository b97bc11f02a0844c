#!/usr/bin/env bash
# Compares a store of 3,000,000 files with one of 300,000.
#
#   sudo bench/growth.sh [ROUNDS]
#
# Scratch space is under $TMPDIR, or /var/tmp.
set -euo pipefail
export LC_ALL=C

rounds=${1:-9} counts=(300000 3000000)
. "$(dirname "$0")/lib.sh"
stop() { "$osier" unmount "$mnt"; }

for count in "${counts[@]}"; do
	store=$scratch/store$count
	start
	archive_of_files "$count" 200 | "$osier" import - "$mnt/files"
	echo "$count files: the daemon's memory peaked at $(($(status_field VmHWM) >> 10)) MiB while importing them."
	stop
	record "check-$count" "$osier" check "$store" 2>/dev/null
done

for round in $(seq "$rounds"); do
	for count in "${counts[@]}"; do
		store=$scratch/store$count
		drop_caches && "$osier" version >/dev/null
		record "mount-$count" start
		record "clone-$count" "$osier" clone "$mnt/files" "$mnt/clone$round"
		echo "$round" >>"$mnt/clone$round/one/file77" && sync "$mnt"
		kill -KILL "$(info pid)" && sleep 0.5
		drop_caches && "$osier" version >/dev/null
		record "recover-$count" start
		[ "$(tail -c 2 "$mnt/clone$round/one/file77")" = "${round: -1}" ]
		stop
	done
done

start
for clone in $(seq 1000); do
	"$osier" clone "$mnt/files" "$mnt/more$clone"
	[ $((clone % 10)) != 0 ] || echo edit >>"$mnt/more$clone/many/$clone/file$((clone * 2000))"
done
stop
record check-clones "$osier" check "$store"

echo
printf '| Work | %s files | %s files | Ratio |\n|---|---|---|---|\n' "${counts[1]}" "${counts[0]}"
row 'Cold `osier mount`' "mount-${counts[1]}" "mount-${counts[0]}"
row 'Cold `osier mount` after a kill' "recover-${counts[1]}" "recover-${counts[0]}"
row 'The first `osier clone` of them all' "clone-${counts[1]}" "clone-${counts[0]}"
row '`osier check`' "check-${counts[1]}" "check-${counts[0]}"
row '`osier check` of the larger with 1,000 clones, 100 of them edited, against without' check-clones "check-${counts[1]}"
