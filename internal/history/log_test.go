package history

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func (f fixture) wantLog(caller Caller, path, want string) {
	f.T.Helper()
	versions, err := Log(f.T.Context(), f.Volume, caller, path)
	check(f.T, err)
	var got []string
	for _, v := range versions {
		got = append(got, fmt.Sprintf("%s:%c", v.Name, v.Change))
	}
	if !slices.Equal(got, strings.Fields(want)) {
		f.T.Errorf("the log of %s is %v, want %s", path, got, want)
	}
}

func TestLogAndUndoReadWhatChanged(t *testing.T) {
	f := fixture{vfskit.New(t, vfskit.RealOptions())}
	const treeBytes = 16 << 20
	f.Mkdir("a")
	f.FillWithNoise("a/bulk", testkit.Rand(1), 256, treeBytes/256)
	f.Quiesce()
	f.keep("a", "1")
	check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("a"), "same")))
	f.keep("a", "2")
	f.Reopen()
	read, _ := f.Cost(func() {
		f.wantLog(f.owner(), "a", "2:M 1:A")
		f.wantLog(f.owner(), "a/bulk", "1:A")
		f.wantUndos("a", "1")
	})
	testkit.AtMost(t, "bytes read", read, treeBytes/32)
}

// A thinner is a Caller during whose log the snapshot victim is deleted, just before trigger is read.
type thinner struct {
	Owner
	trigger, victim string
}

func (c thinner) MayRead(s vfs.Snapshot, _, _ string) error {
	if s.Name != c.trigger {
		return nil
	}
	return vfskit.ErrorOf(c.DeleteSnapshot(c.victim))
}

func TestSnapshotDeletedDuringALogIsNoDeletionOfThePath(t *testing.T) {
	f := newFixture(t, "a")
	f.keep("a", "1", "2", "3", "4")
	f.wantLog(thinner{f.owner(), "2", "2"}, "a/f", "4:M 3:M 1:A")
	f.wantLog(thinner{f.owner(), "4", "3"}, "a/f", "4:M 3:M 1:A")
}
