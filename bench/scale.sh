#!/usr/bin/env bash
# Measures a clone of 50,000 hard links, the removal of a tree that the kernel has cached,
# and the memory that 2,000,000 files cost.
#
#   sudo bench/scale.sh [ROUNDS]
#
# It needs perl. Scratch space is under $TMPDIR, or /var/tmp.
set -euo pipefail
export LC_ALL=C

rounds=${1:-5} files=2000000
. "$(dirname "$0")/lib.sh"
start

# Each of 50,000 small files has a second name. In "both" that is inside the tree; in "both/copy" it is not.
perl -e 'mkdir for map "$ARGV[0]$_", "", "/first"; chdir "$ARGV[0]/first" or die;
	for $d (1..250) { mkdir $d; for (1..200) { open F, ">$d/$_" or die; print F "$d $_\n" x 100; close F } }' "$scratch/both"
cp -al "$scratch/both/first" "$scratch/both/copy"
"$osier" import "$scratch/both" "$mnt/both"
for round in $(seq "$rounds"); do
	for tree in both both/copy; do
		sync && record "host-${tree#*/}" copy_and_sync "$scratch/$tree" "$scratch/${tree#*/}$round"
		sync && record "clone-${tree#*/}" "$osier" clone "$mnt/$tree" "$mnt/${tree#*/}$round"
	done
done
diff -r "$scratch/both1" "$mnt/both1"
[ "$mnt/both1/first/1/1" -ef "$mnt/both1/copy/1/1" ] && [ "$(stat -c %h "$mnt/copy1/1/1")" = 1 ]
header
row '`osier clone` of 100,000 names of 50,000 files, against `cp -a` and sync' clone-both host-both
row 'The same for 50,000 names whose other names are outside' clone-copy host-copy

archive_of_files 100000 400 | "$osier" import - "$mnt/small"
for round in $(seq "$rounds"); do
	"$osier" clone "$mnt/small" "$mnt/uncached" && record uncached "$osier" rm "$mnt/uncached"
	"$osier" clone "$mnt/small" "$mnt/cached" && tar -C "$mnt" -cf - cached | wc -c >/dev/null
	record cached "$osier" rm "$mnt/cached"
	"$osier" gc "$mnt"
done
row '`osier rm` of 100,000 files that have all been read, against the same unread' cached uncached

archive_of_files "$files" 0 | "$osier" import - "$mnt/files"
"$osier" unmount "$mnt" && start
# The daemon returns memory a few seconds after the last change, and forgetting so many files takes some too.
resident_kib() { sleep 12 && status_field VmRSS; }
before=$(resident_kib)
seen=$(find "$mnt/files" -type f -size 0 -printf . | wc -c)
[ "$seen" = "$files" ] || { echo "found $seen files" >&2; exit 1; }
known=$(resident_kib) peak=$(status_field VmHWM) cached=$(($(info cached_bytes) >> 10))
drop_caches
forgotten=$(resident_kib)
echo
echo "After a stat of $files files the daemon has grown by $(((known - before) * 1024 / files)) bytes for each, $((cached >> 10)) MiB of cache included."
echo "Resident MiB: $((before >> 10)) before, $((known >> 10)) after, $((peak >> 10)) at the peak, $((forgotten >> 10)) once the kernel has forgotten them."
