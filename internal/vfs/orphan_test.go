package vfs_test

import (
	"bytes"
	"fmt"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// Each way to remove the tree "a" while parts of it are in use.
var treeRemovals = map[string]func(f *vfskit.Fixture){
	"remove": func(f *vfskit.Fixture) { f.RemovePaths("a") },
	"replace": func(f *vfskit.Fixture) {
		testkit.Check(f.T, vfskit.ErrorOf(f.Clone(f.Handle("empty"), f.Entry("a"), true)))
	},
	"restore": func(f *vfskit.Fixture) { testkit.Check(f.T, vfskit.ErrorOf(f.Restore(f.Handle("a"), "empty", true))) },
}

func TestPruningKeepsOnlyWhatIsInUse(t *testing.T) {
	for name, remove := range treeRemovals {
		for _, zoneBytes := range []int64{0, 1, 100_000} {
			t.Run(fmt.Sprint(name, " with zones of ", zoneBytes), func(t *testing.T) {
				t.Parallel()
				f, rng := vfskit.New(t, vfskit.SmallOptions()), testkit.Rand(1)
				f.ReopenWithZones(zoneBytes)
				for _, dir := range []string{"empty", "a", "a/b", "a/b/c"} {
					f.Mkdir(dir)
				}
				testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("empty"), "empty")))
				f.FillWithNoise("a/b/c/many", rng, vfs.PruneStep+50, 10)
				f.FillWithNoise("a/unused", rng, 10, 400_000)
				large := testkit.Noise(rng, 5<<20)
				f.WriteFile("a/b/large", large)
				testkit.Check(t, vfskit.ErrorOf(f.Link(f.WriteFile("a/b/linked", []byte("two names")), f.Entry("outside"))))
				testkit.Check(t, f.Handle("a/b/c").SetXattr("user.x", []byte("kept"), vfs.XattrOptions{}))
				f.ReleaseHeld()

				want := map[*vfs.Handle][]byte{f.Handle("a/b/large"): large, f.Handle("a/b/linked"): []byte("two names")}
				for i := range vfs.PruneStep + 20 {
					h := f.Handle(fmt.Sprint("a/b/c/many/", i))
					want[h] = f.ReadAll(h)
				}
				dir := f.Handle("a/b/c")
				remove(f)
				testkit.Check(t, f.Collect(t.Context()))
				testkit.AtMost(t, "bytes in use", f.CurrentUsage().UsedBytes, 7<<20)

				for h, data := range want {
					f.WriteAt(h, []byte("more"), int64(len(data)))
					if !bytes.Equal(f.ReadAll(h), append(data, "more"...)) {
						t.Fatal("an open file has changed")
					}
				}
				value, err := dir.Xattr("user.x")
				testkit.Check(t, err)
				if string(value) != "kept" || f.Attr(dir).Links != 0 {
					t.Errorf("the open directory has the attribute %q, and %d links", value, f.Attr(dir).Links)
				}
				_, _, err = f.Lookup(vfs.Entry{Dir: dir, Name: "many"})
				testkit.WantError(t, "lookup in a removed directory", err, syscall.ENOENT)
				f.WantSound()

				f.ReleaseHeld()
				testkit.Check(t, vfskit.ErrorOf(f.DeleteSnapshot("empty")))
				if name != "remove" {
					f.RemovePaths("a")
				}
				f.RemovePaths("empty", "outside")
				f.ReleaseHeld()
				f.Quiesce()
				testkit.AtMost(t, "keys", f.CountKeys(), vfskit.EmptyKeys)
			})
		}
	}
}

func TestDeletedSnapshotIsPrunedInTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := vfskit.New(t, vfskit.SmallOptions())
		f.FillWithNoise("a", testkit.Rand(1), 50, 100)
		testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("a"), "s")))
		f.RemovePaths("a")
		f.ReleaseHeld()
		open := f.Handle(".snapshots/s/7")
		want := f.ReadAll(open)
		testkit.Check(t, vfskit.ErrorOf(f.DeleteSnapshot("s")))
		time.Sleep(3 * vfs.PruneDelay)
		// What is left is the file's record and its chunk, and the record of the directory that was looked up.
		testkit.AtMost(t, "keys", f.CountKeys(), vfskit.EmptyKeys+3)
		if !bytes.Equal(f.ReadAll(open), want) {
			t.Error("the open file has changed")
		}
		testkit.WantError(t, "write", vfskit.ErrorOf(open.WriteAt([]byte("x"), 0)), syscall.EROFS)
		testkit.Check(t, f.Close())
		time.Sleep(time.Hour) // for the volume's timers
	})
}
