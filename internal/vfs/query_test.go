package vfs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// A plain is all that a diff compares of an object, read the slow way.
type plain struct {
	attrs string
	data  []byte
	mode  uint32
}

func (f *fixture) plainTree(top *Handle) map[string]plain {
	tree := map[string]plain{}
	add := func(name string, h *Handle, a Attr) {
		data, xattrs, err := readObject(h, a)
		check(f.t, err)
		tree[name] = plain{fmt.Sprintf("%d %d %d %q", a.UID, a.GID, a.Device, xattrs), data, a.Mode}
	}
	add(".", top, f.attr(top))
	if top.isDir {
		f.walk(top, "", add)
	}
	return tree
}

func (f *fixture) diff(a, b *Handle) (lines []string) {
	f.t.Helper()
	check(f.t, f.Diff(f.t.Context(), a, b, func(d Difference) error {
		lines = append(lines, fmt.Sprintf("%c %s", d.Kind, d.Path))
		return nil
	}))
	return lines
}

// compareDiff holds Diff to a comparison of everything.
func (f *fixture) compareDiff(a, b string) {
	f.t.Helper()
	from, to := f.plainTree(f.handle(a)), f.plainTree(f.handle(b))
	all := maps.Clone(from)
	maps.Copy(all, to)
	var want []string
	for name := range all {
		x, inA := from[name]
		y, inB := to[name]
		switch dir := path.Dir(name); {
		case name != "." && (from[dir].mode&syscall.S_IFMT != syscall.S_IFDIR || to[dir].mode&syscall.S_IFMT != syscall.S_IFDIR):
		case !inA:
			want = append(want, "A "+name)
		case !inB:
			want = append(want, "D "+name)
		case x.mode != y.mode || x.attrs != y.attrs || !bytes.Equal(x.data, y.data):
			want = append(want, "M "+name)
		}
	}
	f.wantSameLines(fmt.Sprintf("diff %q %q", a, b), f.diff(f.handle(a), f.handle(b)), want)
}

func (f *fixture) wantSameLines(what string, got, want []string) {
	f.t.Helper()
	slices.Sort(want)
	if !slices.Equal(slices.Sorted(slices.Values(got)), want) {
		f.t.Fatalf("%s gives %.60q, want %.60q", what, got, want)
	}
}

// compareSearches holds Find and Grep to a walk.
func (f *fixture) compareSearches(top, text string) {
	f.t.Helper()
	var names, files, gotNames, gotFiles []string
	for name, p := range f.plainTree(f.handle(top)) {
		if name != "." && strings.HasPrefix(path.Base(name), "a") {
			names = append(names, name)
		}
		if p.mode&syscall.S_IFMT == syscall.S_IFREG && bytes.Contains(p.data, []byte(text)) {
			files = append(files, name)
		}
	}
	check(f.t, f.handle(top).Find(f.t.Context(), func(name []byte) bool { return name[0] == 'a' }, func(path []byte) error {
		gotNames = append(gotNames, string(path))
		return nil
	}))
	check(f.t, f.handle(top).Grep(f.t.Context(), GrepOptions{Pattern: text, Fixed: true, FirstOnly: true}, func(m Match) error {
		gotFiles = append(gotFiles, path.Clean(string(m.Path)))
		return m.Err
	}))
	f.wantSameLines("find in "+top, gotNames, names)
	f.wantSameLines("grep in "+top, gotFiles, files)
}

// compareExport requires an export to import as what it was of.
func (f *fixture) compareExport(dir string, options ExportOptions) {
	f.t.Helper()
	var archive bytes.Buffer
	_, err := f.handle(dir).Export(f.t.Context(), &archive, options)
	check(f.t, err)
	other := newFixture(f.t, realOptions())
	check(f.t, failure(other.Import(other.entry("copy"), &archive, ImportOptions{Privileged: true})))
	f.clone(dir, "copy") // Links to the outside do not count in either.
	got, _ := readListing(other.handle("copy"))
	want, _ := readListing(f.handle("copy"))
	if diff := got.diff(want); diff != "" {
		f.t.Fatalf("the export of %q: %s", dir, diff)
	}
	f.removeAll("copy")
	check(f.t, other.Close())
}

func TestDiffIsExact(t *testing.T) {
	f, rng := newFixture(t, realOptions()), testkit.Rand(1)
	big := testkit.Noise(rng, 40*content.ChunkBytes)
	f.mkdir("a")
	for _, name := range []string{"rewritten", "patched and back", "last byte", "recreated"} {
		f.writeFile("a/"+name, big)
	}
	f.writeAt(f.create("a/hole", CreateSpec{Mode: syscall.S_IFREG}), []byte("end"), 300_000)
	f.writeFile("a/becomes a directory", nil)
	f.settle()
	f.clone("a", "b")
	f.writeAt(f.handle("b/rewritten"), big, 0)
	for _, data := range [][]byte{[]byte("x"), big[70_000:70_001]} {
		f.writeAt(f.handle("b/patched and back"), data, 70_000)
		check(t, f.Sync())
	}
	f.writeAt(f.handle("b/last byte"), []byte{^big[len(big)-1]}, int64(len(big)-1))
	f.writeAt(f.handle("b/hole"), make([]byte, 200_000), 10)
	f.removeAll("b/recreated", "b/becomes a directory")
	f.writeFile("b/recreated", big)
	f.populate("b/becomes a directory", 1, 1)
	f.wantSameLines("diff", f.diff(f.handle("a"), f.handle("b")), []string{"M becomes a directory", "M last byte"})
}

func TestDiffCostsWhatChanged(t *testing.T) {
	testkit.Bulky(t)
	f, rng := newFixture(t, realOptions()), testkit.Rand(1)
	f.scatter("a", rng, 20_000, 4000)
	f.writeFile("a/large", testkit.Noise(rng, 64<<20))
	f.settle()
	f.clone("a", "b")
	want := []string{"M large"}
	f.writeAt(f.handle("b/large"), []byte("edit"), 50<<20)
	for i := 0; i < 20_000; i += 2000 {
		f.writeAt(f.handle(fmt.Sprint("b/", i)), []byte("edit"), 0)
		want = append(want, fmt.Sprint("M ", i))
	}
	f.reopen()
	read, written := f.cost(func() { f.wantSameLines("diff", f.diff(f.handle("a"), f.handle("b")), want) })
	testkit.AtMost(t, "bytes read to compare two cold trees of 144 MB", read, 1<<20)
	testkit.AtMost(t, "bytes written", written, 0)
}

func TestGrepKeepsEachFilesLinesTogether(t *testing.T) {
	f := newFixture(t, realOptions())
	files, lines := 12, testkit.Scaled(90_000)
	var text []byte
	for i := range lines {
		text = fmt.Appendf(text, "line %d of many\n", i+1)
	}
	for i := range files {
		f.writeFile(fmt.Sprint(i), bytes.TrimSpace(text))
	}
	var last Match
	count := 0
	check(t, f.Root().Grep(t.Context(), GrepOptions{Pattern: `[05] of`, Numbered: true}, func(m Match) error {
		next := m.Number == last.Number+5 && bytes.Equal(m.Path, last.Path) || m.Number == 5 && int(last.Number)%lines == 0
		count, last = count+1, m
		if !next || string(m.Line) != fmt.Sprintf("line %d of many", m.Number) {
			return fmt.Errorf("match %d is %s:%d:%s", count, m.Path, m.Number, m.Line)
		}
		return nil
	}))
	if count != files*lines/5 {
		t.Errorf("%d matches", count)
	}
}

func TestGrepGoesOnPastDamage(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	f.writeFile("a", append(testkit.Noise(testkit.Rand(1), 100_000), "needle"...))
	f.writeFile("b", []byte("a needle\n"))
	f.reopen()
	storedPage{"osier.slots-64k", 0, nil}.overwrite(t, disk, []byte("damage"))
	var got []string
	check(t, f.Root().Grep(t.Context(), GrepOptions{Pattern: "needle"}, func(m Match) error {
		got = append(got, fmt.Sprint(string(m.Path), " ", errors.Is(m.Err, device.ErrDamaged)))
		return nil
	}))
	f.wantSameLines("grep", got, []string{"a true", "b false"})
}

// A stallingWriter lets the test do its worst in the middle of an export.
type stallingWriter struct {
	bytes.Buffer
	meanwhile func()
}

func (w *stallingWriter) Write(p []byte) (int, error) {
	if w.Len() > 100_000 && w.meanwhile != nil {
		w.meanwhile()
		w.meanwhile = nil
	}
	return w.Buffer.Write(p)
}

func TestSlowExportIsOfOneInstantAndStallsNoOne(t *testing.T) {
	disk, rng := device.NewSimulated(), testkit.Rand(1)
	f := openFixture(t, disk, realOptions())
	f.scatter("a", rng, 100, 30_000)
	f.writeAt(f.handle("a/99"), []byte("pending"), 0)
	out := &stallingWriter{meanwhile: func() {
		f.clone("a", "was")
		f.removeAll("a")
		f.release()
		f.scatter("junk", rng, 100, 200_000)
		f.removeAll("junk")
		f.release()
		check(t, f.Collect(t.Context()))
		wantTight(t, disk, 100*30_000)
	}}
	_, err := f.handle("a").Export(t.Context(), out, ExportOptions{})
	check(t, errors.Join(err, failure(f.Import(f.entry("back"), out, ImportOptions{Privileged: true}))))
	f.wantSameLines("diff", f.diff(f.handle("was"), f.handle("back")), nil)
	f.settle()
	f.audit()
}

func TestQueriesStopWhenTheyAreTold(t *testing.T) {
	f := newFixture(t, smallOptions())
	f.populate("a", 10, 100)
	f.populate("b", 10, 1)
	f.settle()
	a, b := f.handle("a"), f.handle("b")
	for name, query := range map[string]func(ctx context.Context, found func() error) error{
		"find": func(ctx context.Context, found func() error) error {
			return a.Find(ctx, func([]byte) bool { return true }, func([]byte) error { return found() })
		},
		"grep": func(ctx context.Context, found func() error) error {
			return a.Grep(ctx, GrepOptions{}, func(Match) error { return found() })
		},
		"diff": func(ctx context.Context, found func() error) error {
			return f.Diff(ctx, a, b, func(Difference) error { return found() })
		},
	} {
		calls := 0
		err := query(t.Context(), func() error {
			calls++
			return syscall.EPIPE
		})
		if !errors.Is(err, syscall.EPIPE) || calls > 32 {
			t.Errorf("%s went on for %d results, and gave %v", name, calls, err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := query(ctx, func() error { return errors.New("it went on") }); !errors.Is(err, context.Canceled) {
			t.Errorf("%s gave %v", name, err)
		}
	}
	f.audit()
}
