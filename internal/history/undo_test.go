package history

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

var check = testkit.Check

// A fixture is a volume whose directories each have a file "f", which says what state they are in.
type fixture struct{ *vfskit.Fixture }

func newFixture(t *testing.T, dirs ...string) fixture {
	f := fixture{vfskit.New(t, vfskit.SmallOptions())}
	for _, dir := range dirs {
		f.Mkdir(dir)
	}
	return f
}

func (f fixture) owner() Owner { return Owner{f.Volume} }

func (f fixture) set(dir, state string) {
	f.T.Helper()
	defer f.ReleaseHeld()
	h, err := f.TryHandle(dir + "/f")
	if err != nil {
		h = f.WriteFile(dir+"/f", nil)
	}
	f.WriteAt(h, fmt.Appendf(nil, "%-8s", state), 0)
}

func (f fixture) state(dir string) (state string) {
	f.T.Helper()
	defer f.ReleaseHeld()
	_, err := fmt.Sscan(string(f.ReadAll(f.Handle(dir+"/f"))), &state)
	check(f.T, err)
	return state
}

func (f fixture) wantState(dir, want string) {
	f.T.Helper()
	if got := f.state(dir); got != want {
		f.T.Fatalf("%s is in the state %s, want %s", dir, got, want)
	}
}

// keep puts a directory in each state in turn, and takes a snapshot with that name.
func (f fixture) keep(dir string, states ...string) {
	f.T.Helper()
	for _, state := range states {
		f.set(dir, state)
		check(f.T, vfskit.ErrorOf(f.CreateSnapshot(f.Handle(dir), state)))
	}
	f.ReleaseHeld()
}

func (f fixture) undo(dir string) (Undone, error) {
	defer f.ReleaseHeld()
	return Undo(f.T.Context(), f.Volume, f.owner(), f.Handle(dir))
}

// wantUndos undoes until there is nothing left to undo.
func (f fixture) wantUndos(dir string, states ...string) {
	f.T.Helper()
	for _, want := range states {
		check(f.T, vfskit.ErrorOf(f.undo(dir)))
		f.wantState(dir, want)
	}
	if _, err := f.undo(dir); !errors.Is(err, ErrNothingToUndo) && !errors.Is(err, ErrNoSnapshots) {
		f.T.Fatalf("one more undo of %s: %v", dir, err)
	}
}

func (f fixture) rename(from, to string) {
	f.T.Helper()
	check(f.T, f.Rename(f.Entry(from), f.Entry(to), false))
	f.ReleaseHeld()
}

// The model is an editor's: a stack of the states that have snapshots, and for each state that an undo
// has kept, the stack as it was then.
func TestUndoMatchesAnEditors(t *testing.T) {
	testkit.Seeds(t, 20, func(t *testing.T, rng *rand.Rand) {
		dir := []string{".", "a"}[rng.IntN(2)]
		f := newFixture(t, "a")
		f.ReopenWithZones(rng.Int64N(2))
		var stack, keptNames []string
		stackOf := map[string][]string{}
		state := "0"
		f.set(dir, state)
		f.LinkPath(dir+"/f", dir+"/link")
		for step := range 70 {
			switch choice := rng.IntN(20); {
			case choice < 5:
				state = strconv.Itoa(step + 1)
				f.set(dir, state)
			case choice < 10:
				tag := [][]byte{nil, encodeSnapshotTag(Automatic, storedSchedule{id: 1})}[rng.IntN(2)]
				check(t, vfskit.ErrorOf(f.CreateTaggedSnapshot(f.Handle(dir), fmt.Sprint("s", step), tag)))
				stack = append(stack, state)
			case choice < 15:
				before := append(slices.Clone(stack), state)
				undone, err := f.undo(dir)
				earlier := slices.DeleteFunc(slices.Clone(stack), func(s string) bool { return s == state })
				if len(earlier) == 0 {
					if !errors.Is(err, ErrNothingToUndo) && !errors.Is(err, ErrNoSnapshots) {
						t.Fatalf("step %d: got %v with nothing to undo", step, err)
					}
					break
				}
				check(t, err)
				f.wantState(vfs.SnapshotsName+"/"+undone.Kept, state)
				keptNames, stackOf[undone.Kept] = append(keptNames, undone.Kept), before
				stack, state = earlier, earlier[len(earlier)-1]
			case choice < 17 && len(keptNames) > 0:
				name := keptNames[rng.IntN(len(keptNames))]
				check(t, vfskit.ErrorOf(Restore(f.Volume, f.Handle(dir), name, false)))
				stack = slices.Clone(stackOf[name])
				state = stack[len(stack)-1]
			case choice < 19 && dir != ".":
				f.rename(dir, dir+"a")
				dir += "a"
			default:
				f.Reopen()
			}
			f.wantState(dir, state)
			f.WantFile(dir+"/link", f.ReadAll(f.Handle(dir+"/f")))
			f.ReleaseHeld()
		}
		f.WantSound()
	})
}

func TestUndoGoesOnWhenWhatItKeptIsDeleted(t *testing.T) {
	f := newFixture(t, "a")
	f.keep("a", "1", "2", "3")
	for _, want := range []string{"2", "1"} {
		undone, err := f.undo("a")
		check(t, err)
		check(t, vfskit.ErrorOf(f.DeleteSnapshot(undone.Kept)))
		f.wantState("a", want)
	}
	f.wantUndos("a")
}

func TestUndoDoesNotBounceWhenTheClockIsSetBack(t *testing.T) {
	f := newFixture(t, "a")
	f.keep("a", "1", "2", "3")
	synctest.Test(t, func(*testing.T) { // In here it is the year 2000.
		p, err := readPast(f.Volume, f.Snapshots, f.Handle("a"))
		check(t, err)
		u := p.jumpTo(p.snapshots[1])
		line := p.trail.with(u.KeptAt, u.Target.Time).line(p.snapshots)
		if len(line) != 2 || line[0].Name != "2" || !time.Now().Before(line[1].Time) {
			t.Errorf("got the line %v", line)
		}
	})
}

func TestWhichSnapshotsADirectoryHas(t *testing.T) {
	for what, test := range map[string]func(f fixture){
		"made anew at the path": func(f fixture) {
			f.RemovePaths("a")
			f.Mkdir("a")
			f.wantUndos("a", "a2", "a1")
		},
		"swapped": func(f fixture) {
			check(f.T, f.Exchange(f.Entry("a"), f.Entry("b")))
			f.wantUndos("a", "b1")
			f.wantUndos("b", "a1")
		},
		"at the path of one that has moved on": func(f fixture) {
			f.rename("a", "c")
			f.keep("c", "a3")
			f.Mkdir("a")
			f.wantUndos("a")
			f.wantUndos("c", "a2", "a1")
		},
		"beneath a renamed one": func(f fixture) {
			f.Mkdir("p")
			f.rename("a", "p/a")
			f.rename("p", "q")
			f.wantUndos("q/a", "a1")
		},
		"a clone, and its source": func(f fixture) {
			f.ClonePath("a", "c")
			f.wantUndos("c")
			f.keep("c", "c1")
			f.RemovePaths("c")
			f.wantUndos("a", "a1")
		},
	} {
		t.Run(what, func(t *testing.T) {
			f := newFixture(t, "a", "b")
			f.keep("a", "a1")
			f.keep("b", "b1", "b2")
			f.keep("a", "a2")
			test(f)
		})
	}
}

// A meddler is a Caller for whom something happens between the choice of a target and the commit.
type meddler struct {
	Owner
	meddle func()
}

func (m meddler) Change(commit func() (vfs.Stale, error)) error {
	m.meddle()
	return m.Owner.Change(commit)
}

func TestWhatHappensJustBeforeTheCommit(t *testing.T) {
	for what, test := range map[string]struct {
		meddle     func(f fixture)
		want, kept string
	}{
		"a write":      {func(f fixture) { f.set("a", "late") }, "2", "late"},
		"another undo": {func(f fixture) { check(f.T, vfskit.ErrorOf(f.undo("a"))) }, "1", "2"},
		"the target's name is given to another directory's snapshot": {func(f fixture) {
			check(f.T, vfskit.ErrorOf(f.DeleteSnapshot("2")))
			f.keep("b", "2")
		}, "1", "3"},
	} {
		t.Run(what, func(t *testing.T) {
			f := newFixture(t, "a", "b")
			f.keep("a", "1", "2", "3")
			dir, err := open(f.Volume, "a")
			check(t, err)
			undone, err := Undo(t.Context(), f.Volume, meddler{f.owner(), sync.OnceFunc(func() { test.meddle(f) })}, dir)
			check(t, err)
			f.wantState("a", test.want)
			f.wantState(vfs.SnapshotsName+"/"+undone.Kept, test.kept)
		})
	}
}

func TestUndoKeepsTheLowBitsOfInodeNumbers(t *testing.T) {
	f := newFixture(t, "a")
	f.keep("a", "1", "2")
	want := uint32(f.Handle("a/f").Inode())
	f.wantUndos("a", "1")
	f.ClonePath(vfs.SnapshotsName+"/2", "b")
	for _, name := range []string{"a/f", "b/f"} {
		if got := uint32(f.Handle(name).Inode()); got != want {
			t.Errorf("%s: got %#x, want %#x", name, got, want)
		}
	}
}

func TestOnlyTagsCloseAStoreToOlderReleases(t *testing.T) {
	f := newFixture(t, "a")
	name, err := WithNewName(Manual, func(name string) error { return vfskit.ErrorOf(f.CreateSnapshot(f.Handle("a"), name)) })
	check(t, err)
	check(t, vfskit.ErrorOf(Restore(f.Volume, f.Handle("a"), name, false)))
	check(t, EndSchedule(f.Handle("a")))
	f.wantUndos("a")
	if f.Engine.Format().Has(engine.FeatureTags) {
		t.Error("the store has the feature")
	}
}

func TestNamesAreUniqueAndSortedWithinOneInstant(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var names []string
		for range 1100 {
			name, err := WithNewName(Manual, func(name string) error {
				if _, taken := slices.BinarySearch(names, name); taken {
					return syscall.EEXIST
				}
				return nil
			})
			check(t, err)
			names = append(names, name)
		}
		if !slices.IsSorted(names) || names[1099] != "2000-01-01_00-00-01.099Z" {
			t.Errorf("got names up to %s", names[1099])
		}
	})
}
