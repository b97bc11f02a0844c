package vfs

import (
	"maps"
	"path"
	"slices"
)

func (tw *twin) inodes() map[uint64]string {
	seen := map[uint64]string{}
	tw.walk(tw.Root(), "", func(name string, h *Handle, a Attr) {
		// A handle's number dates from before any rename, and a listing's from after.
		if a.Inode != h.Inode() {
			tw.t.Fatalf("%q has inode %d, and its handle %d", name, a.Inode, h.Inode())
		}
		seen[a.Inode] = name
	})
	return seen
}

// compareQueries tries the last clone against its source, each snapshot against
// what it was taken of, and trees that have nothing to do with each other.
func (tw *twin) compareQueries(snapshots listing) {
	names := append(slices.Sorted(maps.Keys(tw.listing())), ".")
	for _, name := range slices.Sorted(maps.Keys(snapshots)) {
		names = append(names, path.Join(SnapshotsName, name))
	}
	pick := func() string { return names[tw.rng.IntN(len(names))] }
	pairs := [][2]string{tw.cloned, {pick(), pick()}, {path.Dir(pick()), path.Dir(pick())}}
	all, err := tw.Snapshots()
	check(tw.t, err)
	for _, s := range all {
		pairs = append(pairs, [2]string{path.Join(SnapshotsName, s.Name), s.Source})
	}
	for _, pair := range pairs {
		if slices.Contains(names, pair[0]) && slices.Contains(names, pair[1]) {
			tw.compareDiff(pair[0], pair[1])
		}
	}
	tw.compareSearches([]string{".", pick()}[tw.rng.IntN(2)], string([]byte{byte(32 + tw.rng.IntN(200)), 'a'}[:1+tw.rng.IntN(2)]))
	tw.compareExport(path.Dir(pick()), ExportOptions{ForOsier: tw.rng.IntN(2) == 0})
}

func (tw *twin) compare() {
	if diff := tw.listing().diff(hostListing(tw.t, tw.host)); diff != "" {
		tw.t.Fatal(diff)
	}
	snapshots, _ := readListing(tw.snapshots)
	if diff := snapshots.diff(hostListing(tw.t, tw.host+SnapshotsName)); diff != "" {
		tw.t.Fatal("in the snapshots: ", diff)
	}
	tw.compareQueries(snapshots)
	for _, name := range tw.inodes() {
		got, err := tw.handle(name).Total()
		if want := hostTotal(tw.t, tw.on(name)); err != nil || got != want {
			tw.t.Fatalf("%q has %+v (%v), want %+v", name, got, err, want)
		}
	}
	tw.release()
	tw.settle()
	if tw.rng.IntN(4) == 0 {
		check(tw.t, tw.Collect(tw.t.Context()))
	}
	tw.audit()
}
