package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

const makeSource = `
	mkdir -p $HOST/src/d/empty; pushd $HOST/src > /dev/null
	seq 200000 > d/text; head -c 300k /dev/urandom > noise; : > none; ln -s d/text link; mkfifo pipe
	echo odd > $'odd\n\xff name'; mkdir "$(printf 'long%.0s' $(seq 60))"; chmod 640 noise; chmod 2750 d
	popd > /dev/null
`

func TestImportOfEveryKindOfSource(t *testing.T) {
	testkit.Bulky(t)
	testkit.NeedTools(t, "gzip", "zstd", "xz", "bzip2")
	mounted(t).Sh(makeSource + `
		census $HOST/src > $HOST/want; tar --format=posix -cf $HOST/tar -C $HOST/src .
		osier import $HOST/src folder; osier import $HOST/tar plain; cat $HOST/tar | osier import - piped
		osier import folder from-the-mount
		for z in gzip zstd xz bzip2; do $z < $HOST/tar > $HOST/packed; osier import $HOST/packed $z; done
		remount
		for d in *; do census $d | diff - $HOST/want; done; same "$(ls | wc -l)" 8`)
}

func TestImportOfABadArchiveLeavesNothing(t *testing.T) {
	testkit.Bulky(t)
	testkit.NeedTools(t, "gzip", "zstd", "xz", "bzip2")
	mounted(t).Sh(makeSource + `
		tar -cf $HOST/tar -C $HOST/src .
		for z in cat gzip zstd xz bzip2; do
			$z < $HOST/tar > $HOST/whole
			for keep in 5 20000; do head -c $keep $HOST/whole > $HOST/bad; refused "cut off" osier import $HOST/bad in; done
			[ $z = cat ] && continue
			head -c -3 $HOST/whole > $HOST/bad; refused "cut off" osier import $HOST/bad in
			cp $HOST/whole $HOST/bad; printf garbage | dd of=$HOST/bad bs=1 seek=100000 conv=notrunc status=none
			refused "nothing imported" osier import $HOST/bad in
		done
		refused "not valid tar" osier import $HOST/src/d/text in
		refused "cut off at its start" osier import /dev/null in
		refused "no such file" osier import $HOST/missing in
		tar -cPf $HOST/escape -C $HOST/src/d ../noise; refused "outside the target" osier import $HOST/escape in

		mkfifo $HOST/slow; osier import - in < $HOST/slow & importer=$!
		exec 3> $HOST/slow; cat $HOST/tar >&3; kill $importer; wait $importer || true
		remount 3>&-; same "$(ls -A)" ""
		mkdir in; refused "exists already" osier import $HOST/tar in`)
}
