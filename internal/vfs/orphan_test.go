package vfs

import (
	"bytes"
	"fmt"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// Each way to remove the tree "a" while parts of it are in use.
var treeRemovals = map[string]func(f *fixture){
	"remove":  func(f *fixture) { f.removeAll("a") },
	"replace": func(f *fixture) { check(f.t, failure(f.Clone(f.handle("empty"), f.entry("a"), true))) },
	"restore": func(f *fixture) { check(f.t, failure(f.Restore(f.handle("a"), "empty", true))) },
}

func TestPruningKeepsOnlyWhatIsInUse(t *testing.T) {
	for name, remove := range treeRemovals {
		for _, zoneBytes := range []int64{0, 1, 100_000} {
			t.Run(fmt.Sprint(name, " with zones of ", zoneBytes), func(t *testing.T) {
				t.Parallel()
				f, rng := newFixture(t, smallOptions()), testkit.Rand(1)
				f.reopenWithZones(zoneBytes)
				for _, dir := range []string{"empty", "a", "a/b", "a/b/c"} {
					f.mkdir(dir)
				}
				check(t, failure(f.CreateSnapshot(f.handle("empty"), "empty")))
				f.scatter("a/b/c/many", rng, pruneStep+50, 10)
				f.scatter("a/unused", rng, 10, 400_000)
				large := testkit.Noise(rng, 5<<20)
				f.writeFile("a/b/large", large)
				check(t, failure(f.Link(f.writeFile("a/b/linked", []byte("two names")), f.entry("outside"))))
				check(t, f.handle("a/b/c").SetXattr("user.x", []byte("kept"), XattrOptions{}))
				f.release()

				want := map[*Handle][]byte{f.handle("a/b/large"): large, f.handle("a/b/linked"): []byte("two names")}
				for i := range pruneStep + 20 {
					h := f.handle(fmt.Sprint("a/b/c/many/", i))
					want[h] = f.readAll(h)
				}
				dir := f.handle("a/b/c")
				remove(f)
				check(t, f.Collect(t.Context()))
				testkit.AtMost(t, "bytes in use", f.usage().UsedBytes, 7<<20)

				for h, data := range want {
					f.writeAt(h, []byte("more"), int64(len(data)))
					if !bytes.Equal(f.readAll(h), append(data, "more"...)) {
						t.Fatal("an open file has changed")
					}
				}
				value, err := dir.Xattr("user.x")
				check(t, err)
				if string(value) != "kept" || f.attr(dir).Links != 0 {
					t.Errorf("the open directory has the attribute %q, and %d links", value, f.attr(dir).Links)
				}
				_, _, err = f.Lookup(Entry{dir, "many"})
				testkit.WantError(t, "lookup in a removed directory", err, syscall.ENOENT)
				f.audit()

				f.release()
				check(t, failure(f.DeleteSnapshot("empty")))
				if name != "remove" {
					f.removeAll("a")
				}
				f.removeAll("empty", "outside")
				f.release()
				f.settle()
				testkit.AtMost(t, "keys", f.keys(), emptyKeys)
			})
		}
	}
}

func TestDeletedSnapshotIsPrunedUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, smallOptions())
		f.scatter("a", testkit.Rand(1), 50, 100)
		check(t, failure(f.CreateSnapshot(f.handle("a"), "s")))
		f.removeAll("a")
		f.release()
		open := f.handle(".snapshots/s/7")
		want := f.readAll(open)
		check(t, failure(f.DeleteSnapshot("s")))
		time.Sleep(3 * pruneDelay)
		// What is left is the file's record and its chunk, and the record of the directory that was looked up.
		testkit.AtMost(t, "keys", f.keys(), emptyKeys+3)
		if !bytes.Equal(f.readAll(open), want) {
			t.Error("the open file has changed")
		}
		testkit.WantError(t, "write", failure(open.WriteAt([]byte("x"), 0)), syscall.EROFS)
		check(t, f.Close())
		time.Sleep(time.Hour) // for the volume's timers
	})
}
