package vfs_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestEventsOfARestoreCostWhatHasChanged(t *testing.T) {
	// restoreCost changes one file of a large tree, of which only that file's directories are in use.
	restoreCost := func(watched bool) (read int64, events []vfs.Event, dir uint64) {
		f := vfskit.New(t, vfskit.SmallOptions())
		f.Populate("p", 1, 10)
		f.Populate("p/bulk", 40, 50)
		testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("p"), "old")))
		f.WriteAt(f.Handle("p/d0/f1"), []byte("changed"), 0)
		f.WriteAt(f.Handle("p/bulk/d1/f1"), []byte("unwatched"), 0)
		f.Quiesce()
		f.Reopen()
		if watched {
			f.ExpectCaching()
		}
		top := f.Handle("p")
		dir = f.Handle("p/d0").ID()
		read, _ = f.Cost(func() {
			stale, err := f.Restore(top, "old", false)
			testkit.Check(t, err)
			events = stale.Events
		})
		return read, events, dir
	}
	plain, _, _ := restoreCost(false)
	read, events, dir := restoreCost(true)
	want := vfs.Event{Dir: dir, Name: "f1", Kind: vfs.Modified, OldType: syscall.S_IFREG, NewType: syscall.S_IFREG}
	if len(events) != 1 || events[0] != want {
		t.Errorf("got the events %+v, want only %+v", events, want)
	}
	testkit.AtMost(t, "bytes read", read, 2*plain)
}

func TestEventsAreBounded(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.ExpectCaching()
	const dirs = 2*vfs.MaxEvents + 10
	f.Populate("p", dirs, 0)
	testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("p"), "old")))
	for d := range dirs {
		f.WriteFile(fmt.Sprint("p/d", d, "/new"), nil)
	}
	stale, err := f.Restore(f.Handle("p"), "old", false)
	testkit.Check(t, err)
	counts := map[string]int{}
	for _, e := range stale.Events {
		counts[e.Name]++
	}
	if len(counts) != 2 || counts["new"] != vfs.MaxEvents || counts[""] != vfs.MaxEvents {
		t.Errorf("got these numbers of events for each name: %v", counts)
	}
}
