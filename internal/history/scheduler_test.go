package history

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// A daemon is a fixture with a running Scheduler, whose Host it is. It lives in a synctest bubble, and
// the test acts only while the Scheduler sleeps.
type daemon struct {
	fixture
	scheduler *Scheduler
	stop      func()

	mu      sync.Mutex // guards the fields below
	log     strings.Builder
	mountAt string
	full    bool
	changes int
}

func (d *daemon) Change(commit func() (vfs.Stale, error)) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.changes++
	if d.full {
		return syscall.ENOSPC
	}
	return vfskit.ErrorOf(commit())
}

func (d *daemon) HasMountIn(path string) (bool, error) { return path == d.mountAt, nil } // It is called within Change.

func (d *daemon) Write(line []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.Write(line)
}

func (d *daemon) locked(work func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	work()
}

func withDaemon(t *testing.T, test func(t *testing.T, d *daemon)) {
	synctest.Test(t, func(t *testing.T) {
		d := &daemon{fixture: newFixture(t, "a")}
		d.start()
		defer func() { d.stop() }()
		test(t, d)
	})
}

func (d *daemon) start() {
	ctx, cancel := context.WithCancel(context.Background())
	d.scheduler = NewScheduler(d.Volume, d, slog.New(slog.NewTextHandler(d, nil)))
	var running sync.WaitGroup
	running.Go(func() { d.scheduler.Run(ctx) })
	d.stop = func() {
		cancel()
		running.Wait()
	}
	d.pass(time.Second)
}

func (d *daemon) restart() {
	d.stop()
	d.Reopen()
	d.start()
}

func (d *daemon) pass(period time.Duration) {
	time.Sleep(period)
	synctest.Wait()
}

// schedule gives a directory the state "0", and a snapshot each minute.
func (d *daemon) schedule(dir string, keep time.Duration) {
	d.set(dir, "0")
	check(d.T, SetSchedule(d.T.Context(), d.Volume, d.owner(), d.Handle(dir), Schedule{Every: time.Minute, Keep: keep}))
	d.ReleaseHeld()
	d.scheduler.Wake()
	d.pass(time.Second)
}

// work puts a directory in each state for a minute.
func (d *daemon) work(dir string, states ...string) {
	for _, state := range states {
		d.set(dir, state)
		d.pass(time.Minute)
	}
}

func (d *daemon) wantSnapshots(kind Kind, want ...string) {
	d.T.Helper()
	catalog, err := ReadCatalog(d.Volume, d.Snapshots)
	check(d.T, err)
	var got []string
	for _, s := range catalog.where(func(s Snapshot) bool { return s.Kind == kind }) {
		got = append(got, d.state(s.Path()))
	}
	if !slices.Equal(got, want) {
		d.T.Fatalf("the snapshots of the kind %v have the states %v, want %v", kind, got, want)
	}
}

func (d *daemon) wantLogged(text string, want int) {
	d.T.Helper()
	d.mu.Lock()
	defer d.mu.Unlock()
	if got := strings.Count(d.log.String(), text); got != want {
		d.T.Fatalf("%q was logged %d times, want %d:\n%s", text, got, want, &d.log)
	}
}

func TestScheduleFollowsItsDirectory(t *testing.T) {
	withDaemon(t, func(t *testing.T, d *daemon) {
		d.Mkdir("p")
		d.schedule("a", time.Hour)
		d.work("a", "1", "1", "2")
		d.rename("a", "p/b")
		d.work("p/b", "3")
		d.restart()
		d.work("p/b", "3", "4")
		d.wantSnapshots(Automatic, "0", "1", "2", "3", "4")

		// Restoring the parent gives the directory another inode number.
		d.keep("p", "parent")
		check(t, vfskit.ErrorOf(d.Restore(d.Handle("p"), "parent", false)))
		d.work("p/b", "5")
		d.pass(2 * time.Hour)
		d.wantSnapshots(Automatic, "5")

		check(t, EndSchedule(d.Handle("p/b")))
		d.work("p/b", "6", "7")
		d.wantSnapshots(Automatic, "5")
		d.wantLogged("\n", 0)
	})
}

func TestIdleSchedulerCostsNothing(t *testing.T) {
	withDaemon(t, func(t *testing.T, d *daemon) {
		if next := d.scheduler.runDue(t.Context()); !next.IsZero() {
			t.Errorf("with no schedule, the scheduler sets a timer for %v", next)
		}
		d.Populate("a/tree", 5, 20)
		d.schedule("a", time.Hour)
		d.Quiesce()
		d.restart()
		d.pass(3 * time.Hour)
		read, written := d.Cost(func() { d.pass(24 * time.Hour) })
		d.locked(func() { testkit.AtMost(t, "bytes read and written, and changes", read+written+int64(d.changes), 0) })
	})
}

func TestAccidentAfterAnIdleNightCanBeUndone(t *testing.T) {
	withDaemon(t, func(_ *testing.T, d *daemon) {
		d.schedule("a", time.Hour)
		d.work("a", "1", "good")
		d.pass(12 * time.Hour)
		d.wantSnapshots(Automatic, "good")
		d.work("a", "broken")
		d.pass(50 * time.Minute)
		d.wantUndos("a", "good")
	})
}

func TestUndosBetweenAutomaticSnapshots(t *testing.T) {
	withDaemon(t, func(t *testing.T, d *daemon) {
		undo := func(want string) {
			check(t, vfskit.ErrorOf(d.undo("a")))
			d.pass(time.Minute)
			d.wantState("a", want)
		}
		d.schedule("a", time.Hour)
		d.work("a", "1", "2", "3")
		undo("2")
		undo("1")
		d.work("a", "4")
		undo("1")
		undo("0")
		d.pass(3 * time.Hour)
		d.wantSnapshots(Automatic, "0")
		d.wantSnapshots(Kept, "3", "2", "4", "1")
	})
}

func TestThinningSparesWhatAnUndoWentTo(t *testing.T) {
	withDaemon(t, func(t *testing.T, d *daemon) {
		d.schedule("a", 10*time.Minute)
		d.work("a", "1")
		d.pass(9 * time.Minute)
		check(t, vfskit.ErrorOf(d.undo("a")))
		d.work("a", "2", "2", "2") // The work starts before there is a new snapshot of "0".
		d.wantUndos("a", "0")
	})
}

func TestThinningSparesOthersSnapshots(t *testing.T) {
	withDaemon(t, func(t *testing.T, d *daemon) {
		d.schedule("a", time.Hour)
		d.work("a", "mounted", "mine", "1")
		all, err := d.Snapshots()
		check(t, err)
		d.locked(func() { d.mountAt = all[1].Path() })
		// A person's snapshot takes the very name that an automatic one had.
		check(t, vfskit.ErrorOf(d.DeleteSnapshot(all[2].Name)))
		d.set("a", "mine")
		check(t, vfskit.ErrorOf(d.CreateSnapshot(d.Handle("a"), all[2].Name)))
		d.work("a", "last")

		// Another directory, with a schedule of its own, takes the path.
		d.rename("a", "b")
		d.Mkdir("a")
		d.schedule("a", time.Minute)
		d.work("a", "other")
		d.pass(3 * time.Hour)
		d.wantSnapshots(Automatic, "mounted", "last", "other")
		d.wantSnapshots(Manual, "mine")
	})
}

func TestFullOrReadOnlyStoreIsLoggedOnce(t *testing.T) {
	withDaemon(t, func(_ *testing.T, d *daemon) {
		d.schedule("a", time.Hour)
		d.locked(func() { d.full = true })
		d.work("a", "1", "2", "3")
		d.wantLogged("no space", 1)
		d.locked(func() { d.full = false })
		d.pass(time.Minute)
		d.wantSnapshots(Automatic, "0", "3")
		d.wantLogged("work again", 1)

		d.Options.ReadOnly = true
		d.restart()
		d.pass(2 * time.Hour)
		d.wantLogged("read-only", 1)
		d.wantLogged("\n", 3)
	})
}

func TestThinningIsBoundedAndLeavesNoLongGap(t *testing.T) {
	const keep = 7 * 24 * time.Hour
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		var kept Catalog
		endOf := map[string]time.Time{} // when each snapshot stopped being the newest
		now, most := time.Unix(0, 0), 0
		for i := range 15_000 {
			now = now.Add(time.Minute)
			if rng.IntN(500) == 0 {
				now = now.Add(time.Duration(rng.IntN(12)) * time.Hour)
			}
			endOf[strconv.Itoa(i-1)] = now
			kept = append(kept, Snapshot{Snapshot: vfs.Snapshot{Name: strconv.Itoa(i), Time: now}})
			for _, surplus := range thin(kept, keep, now) {
				kept = slices.DeleteFunc(kept, func(s Snapshot) bool { return s.Name == surplus.Name })
			}
			most = max(most, len(kept))
		}
		testkit.AtMost(t, "snapshots", most, 2*density+14*density) // A week is 9 doublings of the first 20 minutes.
		if now.Sub(kept[0].Time) < keep*8/10 || now.Sub(kept[1].Time) > keep || !kept[len(kept)-1].Time.Equal(now) {
			t.Errorf("at %v there are snapshots from %v to %v", now, kept[0].Time, kept[len(kept)-1].Time)
		}
		for i, next := range kept[1:] {
			if lost := next.Time.Sub(endOf[kept[i].Name]); lost > now.Sub(next.Time)/density {
				t.Errorf("%v of work is missing before a snapshot that is %v old", lost, now.Sub(next.Time))
			}
		}
	})
}

func TestSnapshotsOfARemovedDirectoryExpire(t *testing.T) {
	withDaemon(t, func(t *testing.T, d *daemon) {
		d.Mkdir("b")
		d.schedule("b", time.Hour)
		check(t, EndSchedule(d.Handle("b")))
		d.schedule("a", time.Hour)
		d.work("a", "1", "2")
		check(t, vfskit.ErrorOf(d.CreateSnapshot(d.Handle("a"), "mine")))
		d.pass(time.Minute)
		d.RemovePaths("a")
		d.pass(50 * time.Minute)
		d.restart() // The time starts again.
		d.pass(50 * time.Minute)
		d.wantSnapshots(Automatic, "0", "0", "1", "2")
		d.pass(11 * time.Minute)
		d.wantSnapshots(Automatic, "0") // That of the directory whose schedule was only ended.
		d.wantSnapshots(Manual, "2")
	})
}
