package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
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
		mkdir -p a/sub b; right a; mv a/sub b; right b`, fmt.Sprint(syscall.SYS_GETDENTS64))
}

// A reader lists a directory a few entries at a time, so that a test can interleave several.
type reader struct {
	t     *testing.T
	dir   *os.File
	names []string
}

func startReading(t *testing.T, dir string) *reader {
	f, err := os.Open(dir)
	noError(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return &reader{t: t, dir: f}
}

// step makes one system call, and reports whether that gave any entry.
func (r *reader) step() (bool, error) {
	buffer := make([]byte, 512)
	n, err := syscall.ReadDirent(int(r.dir.Fd()), buffer)
	_, _, r.names = syscall.ParseDirent(buffer[:max(n, 0)], -1, r.names)
	return n > 0, err
}

func (r *reader) start() *reader {
	_, err := r.step()
	noError(r.t, err)
	return r
}

func (r *reader) finish() []string {
	for {
		more, err := r.step()
		noError(r.t, err)
		if !more {
			return r.names
		}
	}
}

func TestListingStartedAfterAChangeShowsIt(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	for i, change := range []struct {
		script, name string
		exists       bool
	}{
		{"touch 1100+", "1100+", true}, {"mkdir 1100+", "1100+", true}, {"ln 1000 1100+", "1100+", true}, {"mv 1999 1100+", "1100+", true},
		{"osier clone 1000 1100+", "1100+", true}, {"rm 1100", "1100", false}, {"mv 1100 ..", "1100", false}, {"osier rm 1100", "1100", false},
	} {
		dir := fmt.Sprint(s.Mnt, "/d", i)
		s.Sh(`mkdir "$1"; cd "$1"; seq 1000 1999 | xargs touch`, dir)
		// The first reader fills the kernel's cache past the name, and completes it while the second is before the name.
		first := startReading(t, dir)
		for len(first.names) < 300 {
			first.start()
		}
		s.Sh(`cd "$1"; `+change.script, dir)
		second := startReading(t, dir).start()
		first.finish()
		if slices.Contains(second.finish(), change.name) != change.exists {
			t.Errorf("after %q, a listing is wrong about %s", change.script, change.name)
		}
	}
}

func TestListingGoesOnAfterItsLastNameIsRemoved(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	// With the dots, the names that are left fill exactly two pages of the kernel's cache, at 32 bytes each.
	left := 2*os.Getpagesize()/32 - 2
	s.Sh(`mkdir d; cd d; seq 10000 $((10000 + $1)) | xargs touch`, fmt.Sprint(left))
	slow := startReading(t, s.Mnt+"/d").start()
	noError(t, os.Remove(s.Mnt+"/d/"+slow.names[len(slow.names)-1]))
	for range 2 {
		startReading(t, s.Mnt+"/d").finish()
	}
	if got := len(slow.finish()); got != left+1 {
		t.Errorf("the listing has %d names, want %d", got, left+1)
	}
}

func TestListingOfATreeThatIsReplacedFails(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	s.Sh(`mkdir a d; cd d; seq 1000 | xargs touch`)
	r := startReading(t, s.Mnt+"/d").start()
	s.Sh(`osier clone --force a d`)
	if _, err := r.step(); !errors.Is(err, syscall.ESTALE) {
		t.Errorf("after %d of 1000 names: got %v, want ESTALE", len(r.names), err)
	}
}
