package vfs_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/check"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// This tests package check. It is here because only this package can write a wrong record.
func TestCheckRecomputesEveryCounter(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, vfskit.SmallOptions())
	f.Populate("a", 3, 300)
	f.LinkPath("a/d0/f1", "a/d0/link")
	testkit.Check(t, f.Handle("a/d1/f7").SetXattr("user.x", []byte("x"), vfs.XattrOptions{}))
	f.Quiesce()
	for _, name := range []string{"b", "c", "d"} {
		f.ClonePath("a", name)
	}
	f.ReleaseHeld()
	testkit.Check(t, f.Close())

	for name, c := range vfs.Corruptions {
		t.Run(name, func(t *testing.T) {
			corrupt := vfskit.Open(t, disk.Kill(), vfskit.SmallOptions())
			testkit.Check(t, c.Apply(corrupt.Handle(c.Path)))
			for range 2 { // In the log, and then in the tree.
				r, err := check.Volume(corrupt.Engine, nil)
				testkit.Check(t, err)
				reported := slices.ContainsFunc(r.Damaged, func(d check.Damage) bool { return d.Path == c.ReportedPath })
				falseAlarm := slices.ContainsFunc(r.Damaged, func(d check.Damage) bool { return d.Path != "." && !strings.HasPrefix(d.Path, "c") })
				if r.Sound() || falseAlarm || !reported && c.ReportedPath != "" {
					t.Fatalf("the checker reports %+v", r)
				}
				corrupt.Quiesce()
			}
		})
	}
}
