package vfs_test

import (
	"bytes"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// inodes returns a path for each inode number.
func (m *hostModel) inodes() map[uint64]string {
	seen := map[uint64]string{}
	m.Walk(m.Root(), "", func(name string, h *vfs.Handle, a vfs.Attr) {
		// A handle's number dates from before any rename, and a listing's from after.
		if a.Inode != h.Inode() {
			m.T.Fatalf("%q has inode %d, and its handle %d", name, a.Inode, h.Inode())
		}
		seen[a.Inode] = name
	})
	return seen
}

// compareQueries tries the last clone against its source, each snapshot against
// what it was taken of, and trees that have nothing to do with each other.
func (m *hostModel) compareQueries(snapshots vfskit.Listing) {
	names := append(slices.Sorted(maps.Keys(m.Listing())), ".")
	for _, name := range slices.Sorted(maps.Keys(snapshots)) {
		names = append(names, path.Join(vfs.SnapshotsName, name))
	}
	pick := func() string { return names[m.rng.IntN(len(names))] }
	pairs := [][2]string{m.cloned, {pick(), pick()}, {path.Dir(pick()), path.Dir(pick())}}
	all, err := m.Snapshots()
	testkit.Check(m.T, err)
	for _, s := range all {
		pairs = append(pairs, [2]string{path.Join(vfs.SnapshotsName, s.Name), s.Source})
	}
	for _, pair := range pairs {
		if slices.Contains(names, pair[0]) && slices.Contains(names, pair[1]) {
			compareDiff(m.Fixture, pair[0], pair[1])
		}
	}
	top := oneOf(m.rng, ".", pick())
	letter := string([]byte{byte(' ' + m.rng.IntN(200))})
	compareSearches(m.Fixture, top, oneOf(m.rng, letter, letter+"a"))
	compareExport(m.Fixture, path.Dir(pick()), transfer.ExportOptions{ForOsier: m.rng.IntN(2) == 0})
}

// compare requires the volume to equal the host directory, and to be sound.
func (m *hostModel) compare() {
	if diff := m.Listing().Diff(hostListing(m.T, m.host)); diff != "" {
		m.T.Fatal(diff)
	}
	snapshots, _ := vfskit.ReadListing(vfs.SnapshotsDir(m.Volume))
	if diff := snapshots.Diff(hostListing(m.T, m.host+vfs.SnapshotsName)); diff != "" {
		m.T.Fatal("in the snapshots: ", diff)
	}
	m.compareQueries(snapshots)
	for _, name := range m.inodes() {
		got, err := m.Handle(name).Total()
		if want := hostTotal(m.T, m.on(name)); err != nil || got != want {
			m.T.Fatalf("%q has %+v (%v), want %+v", name, got, err, want)
		}
	}
	m.ReleaseHeld()
	m.Quiesce()
	if m.rng.IntN(4) == 0 {
		testkit.Check(m.T, m.Collect(m.T.Context()))
	}
	m.WantSound()
}

// A plainInode has all that Diff compares of an inode, read through handles.
type plainInode struct {
	attrs string
	data  []byte
	mode  uint32
}

func plainTree(f *vfskit.Fixture, top *vfs.Handle) map[string]plainInode {
	tree := map[string]plainInode{}
	add := func(name string, h *vfs.Handle, a vfs.Attr) {
		data, xattrs, err := vfskit.ReadInode(h, a)
		testkit.Check(f.T, err)
		tree[name] = plainInode{fmt.Sprintf("%d %d %d %q", a.UID, a.GID, a.Device, xattrs), data, a.Mode}
	}
	add(".", top, f.Attr(top))
	if top.IsDir() {
		f.Walk(top, "", add)
	}
	return tree
}

// compareDiff requires Diff to agree with a comparison of every inode.
func compareDiff(f *vfskit.Fixture, a, b string) {
	f.T.Helper()
	from, to := plainTree(f, f.Handle(a)), plainTree(f, f.Handle(b))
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
	f.WantSameLines(fmt.Sprintf("diff %q %q", a, b), f.DiffLines(f.Handle(a), f.Handle(b)), want)
}

// compareSearches requires Find and Grep to agree with a walk.
func compareSearches(f *vfskit.Fixture, top, text string) {
	f.T.Helper()
	var names, files, gotNames, gotFiles []string
	for name, p := range plainTree(f, f.Handle(top)) {
		if name != "." && strings.HasPrefix(path.Base(name), "a") {
			names = append(names, name)
		}
		if p.mode&syscall.S_IFMT == syscall.S_IFREG && bytes.Contains(p.data, []byte(text)) {
			files = append(files, name)
		}
	}
	testkit.Check(f.T, query.Find(f.T.Context(), f.Handle(top), func(name []byte) bool { return name[0] == 'a' }, func(path []byte) error {
		gotNames = append(gotNames, string(path))
		return nil
	}))
	testkit.Check(f.T, query.Grep(f.T.Context(), f.Handle(top), query.GrepOptions{Pattern: text, Fixed: true, FirstOnly: true}, func(m query.Match) error {
		gotFiles = append(gotFiles, path.Clean(string(m.Path)))
		return m.Err
	}))
	f.WantSameLines("find in "+top, gotNames, names)
	f.WantSameLines("grep in "+top, gotFiles, files)
}

// compareExport requires an export of dir, once imported elsewhere, to equal dir.
func compareExport(f *vfskit.Fixture, dir string, options transfer.ExportOptions) {
	f.T.Helper()
	var archive bytes.Buffer
	_, err := transfer.Export(f.T.Context(), f.Handle(dir), &archive, options)
	testkit.Check(f.T, err)
	other := vfskit.New(f.T, vfskit.RealOptions())
	testkit.Check(f.T, vfskit.ErrorOf(transfer.Import(other.Volume, other.Entry("copy"), &archive, transfer.ImportOptions{Privileged: true})))
	f.ClonePath(dir, "copy") // Like an export, a clone drops the hard links that lead outside.
	got, _ := vfskit.ReadListing(other.Handle("copy"))
	want, _ := vfskit.ReadListing(f.Handle("copy"))
	if diff := got.Diff(want); diff != "" {
		f.T.Fatalf("the export of %q: %s", dir, diff)
	}
	f.RemovePaths("copy")
	testkit.Check(f.T, other.Close())
}
