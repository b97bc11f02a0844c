package main

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testkit"
)

func TestDeletingWhileListingSeesEachNameOnce(t *testing.T) {
	testkit.NeedTools(t, "perl")
	mounted(t).Sh(`
		mkdir d; cd d; seq 5000 | xargs touch
		perl -e 'opendir D, "."; readdir D for 1..2000; $at = telldir D; $name = readdir D;
			readdir D for 1..2000; seekdir D, $at; $name eq readdir D or die "seekdir";
			opendir E, "."; seekdir E, $at; $name eq readdir E or die "seekdir in another handle";
			rewinddir D; while (defined($_ = readdir D)) {
				print "$_\n" if unlink;
				if ($n++ % 700 == 0) { rewinddir E; readdir E } # The kernel drops the listing that D was reading.
			}' | sort -n | cmp - <(seq 5000)
		cd ..; rmdir d`)
}

func TestCachedListingsFollowEveryCommand(t *testing.T) {
	mounted(t).Sh(`
		lists() { same "$(ls "$1" | xargs)" "$2"; same "$(ls "$1" | xargs)" "$2"; }
		mkdir -p d/sub $HOST/source; touch d/sub/old
		lists .snapshots ""; osier snapshot create d first; lists .snapshots first
		lists d sub; osier clone d/sub d/twin; lists d "sub twin"
		osier import $HOST/source d/new; lists d "new sub twin"
		(cd d/twin; lists . old; osier rm "$MNT/d/twin"; lists . ""); lists d "new sub"
		mv d/sub/old d/sub/young; lists d/sub young
		osier snapshot restore d first; lists d sub; lists d/sub old
		osier snapshot delete d first; lists .snapshots ""`)
}

func TestListingOfAMovedDirectoryHasItsNewParent(t *testing.T) {
	testkit.NeedTools(t, "perl")
	mounted(t).Sh(`
		getdents64=$1
		# The second record that getdents64 returns is "..", and starts with its inode number.
		listed_parent() { perl -e 'open D, shift; $b = "\0" x 4096;
			syscall 0 + shift, fileno D, $b, 4096; print unpack "x24 Q", $b' "$1" $getdents64; }
		right() { [ "$(listed_parent $1/sub)" = "$(stat -c %i $1)" ]; }
		mkdir -p a/sub b; right a; mv a/sub b; await right b`, fmt.Sprint(syscall.SYS_GETDENTS64))
}
