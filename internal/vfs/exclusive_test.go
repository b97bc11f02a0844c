package vfs_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func exclusiveBytes(f *vfskit.Fixture, names ...string) int64 {
	f.T.Helper()
	var entries []vfs.Entry
	for _, name := range names {
		if name == "." {
			entries = append(entries, vfs.Entry{Dir: f.Root()})
		} else {
			entries = append(entries, f.Entry(name))
		}
	}
	bytes, err := f.ExclusiveBytes(f.T.Context(), entries...)
	testkit.Check(f.T, err)
	return bytes
}

// makeFork returns the path of a new fork.
func makeFork(f *vfskit.Fixture, src string, dst vfs.Entry) string {
	f.T.Helper()
	fork, _, err := f.Fork(f.Handle(src), dst, vfs.Lasting)
	testkit.Check(f.T, err)
	return fork.Path
}

func collectedBytes(f *vfskit.Fixture) int64 {
	f.ReleaseHeld()
	testkit.Check(f.T, f.Collect(f.T.Context()))
	return f.CurrentUsage().UsedBytes
}

// wantNear requires a figure to be within a twentieth of what it should be, and slackBytes more.
func wantNear(t *testing.T, what string, got, want, slackBytes int64) {
	t.Helper()
	if max(got-want, want-got) > want/20+slackBytes {
		t.Errorf("%s: %d bytes, want about %d", what, got, want)
	} else {
		t.Logf("%s: %d bytes, for %d", what, got, want)
	}
}

// A sharingHistory makes trees that share data in every way that a volume has.
type sharingHistory struct {
	*vfskit.Fixture
	rng   *rand.Rand
	trees []string // directories of the root, forks and snapshots
	names int      // how many have been made up
}

const sharingDirs, sharingFiles = 4, 100

func (h *sharingHistory) newName() string {
	h.names++
	return fmt.Sprint("n", h.names)
}

// contents returns data that is mostly small enough to lie in a leaf, and that compresses to anything
// from nothing to all of its size.
func (h *sharingHistory) contents() []byte {
	size := h.rng.IntN(4000)
	if h.rng.IntN(40) == 0 {
		size = h.rng.IntN(4 * content.ChunkBytes)
	}
	noise := h.rng.IntN(size + 1)
	return append(testkit.Noise(h.rng, noise), make([]byte, size-noise)...)
}

func (h *sharingHistory) addTree() {
	top := h.newName()
	h.Mkdir(top)
	for dir := range sharingDirs {
		h.Mkdir(fmt.Sprint(top, "/", dir))
		for file := range sharingFiles {
			h.WriteFile(fmt.Sprint(top, "/", dir, "/", file), h.contents())
		}
	}
	h.trees = append(h.trees, top)
}

func (h *sharingHistory) anyTree() string { return h.trees[h.rng.IntN(len(h.trees))] }

func (h *sharingHistory) anyDir() string {
	return fmt.Sprint(h.anyTree(), "/", h.rng.IntN(sharingDirs))
}

func (h *sharingHistory) anyFile() string {
	return fmt.Sprint(h.anyDir(), "/", h.rng.IntN(sharingFiles))
}

func (h *sharingHistory) exists(name string) bool {
	_, err := h.TryHandle(name)
	return err == nil
}

func isInSnapshot(name string) bool { return strings.HasPrefix(name, vfs.SnapshotsName) }

func (h *sharingHistory) copyTree() {
	name, src := h.newName(), h.anyTree()
	switch h.rng.IntN(3) {
	case 0:
		h.ClonePath(src, name)
	case 1:
		name = makeFork(h.Fixture, src, []vfs.Entry{{}, h.Entry(name)}[h.rng.IntN(2)])
	default:
		testkit.Check(h.T, vfskit.ErrorOf(h.CreateSnapshot(h.Handle(src), name)))
		name = path.Join(vfs.SnapshotsName, name)
	}
	h.trees = append(h.trees, name)
}

func (h *sharingHistory) changeFile() {
	name, other := h.anyFile(), h.anyFile()
	if isInSnapshot(name) || !h.exists(name) || !h.exists(other) || h.Handle(name) == h.Handle(other) {
		return
	}
	switch h.rng.IntN(6) {
	case 0:
		h.WriteAt(h.Handle(name), h.contents(), h.rng.Int64N(1000))
	case 1: // The second copy shares single chunks, where the first clones them all.
		testkit.Check(h.T, vfskit.ErrorOf(h.Handle(name).CopyFrom(int64(h.rng.IntN(2))*content.ChunkBytes, h.Handle(other), 0, 1<<20)))
	case 2:
		if !isInSnapshot(other) {
			testkit.Check(h.T, h.Unlink(h.Entry(name)))
			h.LinkPath(other, name)
		}
	case 3:
		if !isInSnapshot(other) {
			testkit.Check(h.T, h.Rename(h.Entry(other), h.Entry(name), true))
		}
	default:
		testkit.Check(h.T, h.Unlink(h.Entry(name)))
		h.WriteFile(name, h.contents())
	}
	h.ReleaseHeld()
}

// anyPaths returns some trees, and some paths in trees that can change. They may overlap.
func (h *sharingHistory) anyPaths() (names []string) {
	for range 1 + h.rng.IntN(3) {
		names = append(names, h.anyTree())
	}
	for _, name := range []string{h.anyDir(), h.anyFile()} {
		if !isInSnapshot(name) && h.exists(name) && h.rng.IntN(2) == 0 {
			names = append(names, name)
		}
	}
	return names
}

func (h *sharingHistory) remove(names []string) {
	h.RemovePaths(slices.DeleteFunc(slices.Clone(names), isInSnapshot)...)
	for _, tree := range h.trees {
		if isInSnapshot(tree) && slices.Contains(names, tree) {
			testkit.Check(h.T, vfskit.ErrorOf(h.DeleteSnapshot(path.Base(tree))))
		}
	}
	h.trees = slices.DeleteFunc(h.trees, func(tree string) bool { return slices.Contains(names, tree) })
}

// The figure may be off by a twentieth, since a collection leaves a run alone until a sixteenth of it is
// dead. It may be off by six leaves more, since it leaves out nodes, and since the removal is itself a
// change: flushing it may copy or merge the leaves at its ends.
func TestExclusiveBytesAreWhatRemovingFrees(t *testing.T) {
	testkit.Seeds(t, 4, func(t *testing.T, rng *rand.Rand) {
		h := &sharingHistory{Fixture: vfskit.New(t, scaledOptions()), rng: rng}
		h.ReopenWithZones([]int64{0, 0, 1, 300_000}[rng.IntN(4)])
		for range 4 {
			h.addTree()
			for range 3 {
				h.copyTree()
				for range rng.IntN(400) {
					h.changeFile()
				}
			}
			names := h.anyPaths()
			before := collectedBytes(h.Fixture)
			figure := exclusiveBytes(h.Fixture, names...)
			h.remove(names)
			wantNear(t, fmt.Sprint(names), figure, before-collectedBytes(h.Fixture), 6*int64(h.Options.Tree.NodeBytes))
		}
	})
}

// Each kind of file here has its own power of two of bytes, so a figure shows which of them it counts.
func TestExclusiveBytesCountWhatIsSharedOnlyOnceAllOfItsNamesGo(t *testing.T) {
	const unit = 2 * content.ChunkBytes
	const small, cloned, linked, copied, own = unit, 2 * unit, 4 * unit, 8 * unit, 16 * unit
	for _, zoneBytes := range []int64{0, 1} {
		f, rng := vfskit.New(t, vfskit.RealOptions()), testkit.Rand(1)
		f.ReopenWithZones(zoneBytes)
		for _, dir := range []string{"a", "b", "small", "zeros"} {
			f.Mkdir(dir)
		}
		for i := range small / 8192 {
			f.WriteFile(fmt.Sprint("small/", i), testkit.Noise(rng, 8192))
			f.WriteFile(fmt.Sprint("zeros/", i), make([]byte, 8192))
		}
		f.WriteFile("a/linked", testkit.Noise(rng, linked))
		f.LinkPath("a/linked", "b/linked")
		f.WriteFile("a/copied", testkit.Noise(rng, copied))
		testkit.Check(t, vfskit.ErrorOf(f.WriteFile("b/copied", nil).CopyFrom(unit, f.Handle("a/copied"), 0, copied)))
		f.WriteFile("a/cloned", testkit.Noise(rng, cloned))
		f.ClonePath("a/cloned", "clone")
		testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("b"), "s")))
		f.WriteFile("a/own", testkit.Noise(rng, own))

		wantAll := func(when string) {
			for names, want := range map[string]int64{
				"a":                       own,
				"a a a/own a/linked":      own,
				"a/own":                   own,
				"clone":                   0,
				"a/cloned clone":          cloned,
				"small":                   small,
				"a b":                     own,
				".snapshots/s":            0,
				"a .snapshots/s":          own,
				"a b .snapshots/s":        own + linked + copied,
				"a/linked .snapshots":     0,
				"b .snapshots a/linked":   linked,
				"a/linked a .snapshots/s": own,
				"zeros":                   0, // Zeros compress to next to nothing.
				".":                       own + small + cloned,
				". a .snapshots":          own + small + cloned + linked + copied,
			} {
				got := exclusiveBytes(f, strings.Fields(names)...)
				if got < want || got > want+unit/2 {
					t.Errorf("%s, %s: %d bytes, want %d and a few records", names, when, got, want)
				}
			}
		}
		wantAll("in memory")
		f.Reopen()
		wantAll("flushed")
		f.WantSound()
	}
}

func TestExclusiveBytesOfAForkIncludeItsBase(t *testing.T) {
	const unit = 1 << 20
	f, rng := vfskit.New(t, vfskit.RealOptions()), testkit.Rand(1)
	f.Mkdir("origin")
	f.Mkdir("forks")
	f.WriteFile("origin/first", testkit.Noise(rng, unit))
	f.LinkPath("origin/first", "origin/link")
	makeFork(f, "origin", f.Entry("forks/named"))
	f.RemovePaths("origin/first", "origin/link", "forks/named/first", "forks/named/link")
	f.WriteFile("origin/second", testkit.Noise(rng, 2*unit))
	unnamed := makeFork(f, "origin", vfs.Entry{})
	f.RemovePaths(unnamed + "/second")
	for names, want := range map[string]int64{
		"forks/named": unit, "forks forks/named": unit, ".": unit,
		"origin": 0, unnamed: 0, "origin " + unnamed: 2 * unit, ". .forks " + unnamed: 3 * unit,
	} {
		wantNear(t, names, exclusiveBytes(f, strings.Fields(names)...), want, 16<<10)
	}
}

func TestExclusiveBytesTakeWhatIsRemovedButInUseForGone(t *testing.T) {
	const size = 1 << 20
	f := vfskit.New(t, vfskit.RealOptions())
	f.FillWithNoise("a", testkit.Rand(1), 4, size/4)
	f.ClonePath("a", "b")
	open := f.Handle("b/0")
	f.RemovePaths("b")
	handles := vfs.CountHandles(f.Volume)
	wantNear(t, "the origin", exclusiveBytes(f, "a"), size, 0)
	if got := vfs.CountHandles(f.Volume); got != handles || len(f.ReadAll(open)) != size/4 || len(f.ReadAll(f.Handle("a/0"))) != size/4 {
		t.Errorf("counting has changed the volume, which has %d handles and had %d", got, handles)
	}
}

func TestExclusiveBytesOfClonesOfClones(t *testing.T) {
	const size, doublings = 1 << 20, 40
	f := vfskit.New(t, vfskit.RealOptions())
	f.FillWithNoise("a", testkit.Rand(1), 128, size/128)
	f.ClonePath("a", "b")
	for i := range doublings {
		f.ClonePath("b", fmt.Sprint("b/copy", i))
		f.WriteAt(f.Handle(fmt.Sprint("b/", i)), []byte("changed"), 0)
	}
	for range 2 { // The clones are in a memtable, and then in the DAG.
		read, _ := f.Cost(func() {
			wantNear(t, "the origin", exclusiveBytes(f, "a"), 0, 16<<10)
			wantNear(t, "both", exclusiveBytes(f, "a", "b"), size, doublings*16<<10) // Each change may get a run.
		})
		testkit.AtMost(t, "bytes read", read, 2*size)
		f.Reopen()
	}
	if entries := f.CurrentUsage().Entries; entries < 1<<doublings {
		t.Errorf("the clones have only %d entries", entries)
	}
}

func TestExclusiveBytesReadLittle(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	fillWithSmallFiles(f, "small")
	f.FillWithNoise("large", testkit.Rand(1), 20, 1<<20)
	f.ClonePath("small", "clone")
	f.WriteFile("clone/50/new", testkit.Noise(testkit.Rand(2), 1<<20))
	collectedBytes(f)
	for names, want := range map[string]int64{"large": 20 << 20, "large/7": 1 << 20, "clone": 1 << 20, "small clone": 41_000_000, "small/50/50": 0} {
		f.Reopen()
		read, written := f.Cost(func() { wantNear(t, names, exclusiveBytes(f, strings.Fields(names)...), want, 16<<10) })
		testkit.AtMost(t, "bytes read of 62 MB, for "+names, read, 256<<10)
		testkit.AtMost(t, "bytes written", written, 0)
	}
}

func TestExclusiveBytesHoldUpNothingAndStopWhenCancelled(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, scaledOptions())
	f.FillWithNoise("a", testkit.Rand(1), 1000, 2000)
	f.Reopen()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	entry := f.Entry("a")
	var reads atomic.Int64
	disk.Intercept(func(op device.Op, _ string) error {
		if op == device.OpRead && reads.Add(1) == 10 { // The tree goes in the middle of the count.
			f.RemovePaths("a")
			collectedBytes(f)
			cancel()
		}
		return nil
	})
	_, err := f.ExclusiveBytes(ctx, entry)
	testkit.WantError(t, "the count", err, context.Canceled)
	disk.Intercept(nil)
	testkit.AtMost(t, "bytes that stay", collectedBytes(f), 64<<10)
	f.WantSound()
}
