# Sourced by the benchmarks: a scratch mount, and tables of samples.

. "$(dirname "${BASH_SOURCE[0]}")/../scripts/scratch.sh"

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
drop_caches() { sync && echo 3 >/proc/sys/vm/drop_caches; }

header() { printf '| Work | Osier | Peer | Ratio |\n|---|---|---|---|\n'; }

# archive_of_files COUNT BYTES prints a tar archive. Half of the files are in one
# directory, and half in directories of a thousand. It needs perl.
archive_of_files() {
	perl -e '($count, $bytes) = @ARGV; for $i (0..$count - 1) {
			$name = $i % 2 ? "one/file$i" : sprintf "many/%d/file$i", $i / 2000;
			$h = pack "a100 a8 a8 a8 a12 a12 a8 a1 a355", $name, 644, 0, 0, sprintf("%o", $bytes), 0, " " x 8, 0, "";
			substr($h, 148, 7) = sprintf "%06o\0", unpack "%32C*", $h;
			print $h; print pack "a512", substr "$i " x $bytes, 0, $bytes if $bytes }
		print "\0" x 1024' "$1" "$2"
}
