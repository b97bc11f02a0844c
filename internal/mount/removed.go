package mount

import (
	"context"
	"math"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

// When the kernel drops a name, it first frees all that it has cached beneath it, with the
// parent directory locked. For a large tree that takes a second or more. So such a tree is
// parked first. The notifier looks up a made-up name in the same directory, and the reply is
// the tree's node. A directory can have only one name, so the kernel moves the cached tree
// there in one step. The real name is then free, and the tree is swept in the background.
const (
	// A tree is parked if the kernel knows so many entries in it, or may have so many bytes of it.
	parkEntries = 512
	parkBytes   = 32 << 20
	// sweepStep is how many entries are swept with one call to the notifier.
	sweepStep = 256
)

// A parkedTree is a removed directory that the kernel keeps under a made-up name.
type parkedTree struct {
	dirEntry
	top *vfs.Handle
}

// parking has the trees that are being swept.
type parking struct {
	mu    sync.Mutex
	trees map[dirEntry]*vfs.Handle
}

func (p *parking) set(name dirEntry, top *vfs.Handle) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if top == nil {
		delete(p.trees, name)
	} else {
		p.trees[name] = top
	}
}

// find returns a use of the tree that is parked under a name, or nil.
func (p *parking) find(e vfs.Entry) *vfs.Handle {
	p.mu.Lock()
	defer p.mu.Unlock()
	if top := p.trees[dirEntry{e.Dir.ID(), e.Name}]; top != nil && top.Retain() {
		return top
	}
	return nil
}

func (p *parking) count() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.trees)
}

// parkLargeTrees adds the lookups that park large trees, and returns those trees, and all
// that is in use in the others. If a lookup misses, as when the mount has been moved, the
// tree is freed as its real name is dropped, which is only slower.
func (m *Mount) parkLargeTrees(n *notifications, trees []vfs.RemovedTree) (small []vfs.Descendant, parked []parkedTree) {
	for _, tree := range trees {
		top, parent := m.fs.nodes.get(tree.ID), m.fs.nodes.get(tree.Parent)
		if top == nil || parent == nil {
			continue
		}
		inUse := top.Descendants(parkEntries)
		parentPath, err := parent.Path()
		if err != nil || len(inUse) == 0 || len(inUse) < parkEntries && tree.Bytes < parkBytes {
			small = append(small, inUse...)
			continue
		}
		name := dirEntry{tree.Parent, m.fs.newReservedName()}
		m.fs.parking.set(name, top)
		n.lookUp(path.Join(m.dir, parentPath, name.name))
		parked = append(parked, parkedTree{name, top})
	}
	return small, parked
}

// dropDescendants adds what makes the kernel drop entries of a removed tree. Dropping the
// top does so only for those that no program is using.
func (f *fileSystem) dropDescendants(n *notifications, all []vfs.Descendant) {
	for _, d := range all {
		id := d.Handle.ID()
		if f.nodes.get(id) == nil {
			continue
		}
		n.dropEntry(d.Dir.ID(), d.Name)
		if d.Handle.IsDir() {
			n.dropListing(id)
		} else {
			n.dropAttr(id)
		}
	}
}

// sweep has the kernel free a parked tree, with no lock but those of the tree's own directories.
func (m *Mount) sweep(tree parkedTree) {
	defer m.fs.parking.set(tree.dirEntry, nil)
	for step := range slices.Chunk(tree.top.Descendants(math.MaxInt), sweepStep) {
		var n notifications
		m.fs.dropDescendants(&n, step)
		if m.transport.notify(n) != nil {
			return // The mount is ending.
		}
	}
	var n notifications
	n.dropEntry(tree.dir, tree.name)
	_ = m.transport.notify(n)
}

// AwaitReleases waits for as long as trees are being swept, or the kernel keeps telling us to
// forget nodes. What was just removed is free only after that.
func (m *Mount) AwaitReleases(ctx context.Context) {
	const lull = 20 * time.Millisecond
	for before := math.MaxInt; ctx.Err() == nil; time.Sleep(lull) {
		nodes := m.fs.nodes.count()
		if m.fs.parking.count() > 0 {
			nodes = math.MaxInt
		} else if nodes >= before {
			return
		}
		before = nodes
	}
}
