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

// When the kernel invalidates an entry, it first evicts all that it has cached beneath it, with
// the parent directory locked. For a large tree that takes a second or more. So a large removed
// tree is parked first: the notifier looks up a reserved name in the same directory, and we reply
// with the tree's node. A directory can have only one name, so the kernel moves the cached tree
// to the reserved name in one step. The real name is then free, and the tree is swept, which is to
// say invalidated piece by piece, in the background.
const (
	// A tree is parked if the kernel holds at least parkEntries nodes in it, or if its files have at
	// least parkBytes, which may all be in the page cache.
	parkEntries = 512
	parkBytes   = 32 << 20
	// sweepStep is how many entries are swept with one call to the notifier.
	sweepStep = 256
)

// A parkedTree is a removed directory that the kernel keeps under a reserved name.
type parkedTree struct {
	dirEntry
	top *vfs.Handle
	// nested has the reserved names of directories within the tree, each after its parent's. See announce.go.
	nested []dirEntry
}

// parking holds the parked trees until they have been swept. It also holds the nodes that announce.go parks
// for a moment.
type parking struct {
	mu    sync.Mutex
	trees map[dirEntry]*vfs.Handle
}

// set parks a tree under a name, or with a nil top, ends that.
func (p *parking) set(name dirEntry, top *vfs.Handle) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if top == nil {
		delete(p.trees, name)
	} else {
		p.trees[name] = top
	}
}

// find returns the top of the tree that is parked under a name, or nil. The caller must release it.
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

// parkLargeTrees adds to n the lookups that park the large ones among some removed trees. It returns
// those trees, and the descendants in use of all the others. If a lookup misses, as when the mount has
// been moved, the tree is evicted when its real name is invalidated, which is only slower.
func (m *Mount) parkLargeTrees(n *notifications, trees []vfs.RemovedTree) (small []vfs.Descendant, parked []parkedTree) {
	for _, tree := range trees {
		top, parent := m.fs.nodes.get(tree.Top.ID()), m.fs.nodes.get(tree.Parent)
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
		n.lookUp(path.Join(m.point(), parentPath, name.name))
		parked = append(parked, parkedTree{dirEntry: name, top: top})
	}
	return small, parked
}

// invalidateDescendants adds to n an invalidation of each descendant of a removed tree that the kernel
// holds. Invalidating the tree's top evicts only those that no program is using.
func (f *fileSystem) invalidateDescendants(n *notifications, all []vfs.Descendant) {
	for _, d := range all {
		id := d.Handle.ID()
		if f.nodes.get(id) == nil {
			continue
		}
		if d.Handle.IsDir() {
			n.invalidateEntry(d.Dir.ID(), d.Name)
			n.invalidateListing(id)
		} else {
			n.deleteFile(d.Dir.ID(), d.Name, id)
			n.invalidateAttr(id)
		}
	}
}

// sweep makes the kernel evict a parked tree. Until the last step, which removes the reserved name, it
// takes only the locks of the tree's own directories.
func (m *Mount) sweep(tree parkedTree) {
	defer m.unpark(append([]dirEntry{tree.dirEntry}, tree.nested...))
	// The deepest entries go first. A file's watchers hear of its end only if its entry is still there to be deleted.
	all := tree.top.Descendants(math.MaxInt)
	slices.Reverse(all)
	for step := range slices.Chunk(all, sweepStep) {
		var n notifications
		m.fs.invalidateDescendants(&n, step)
		if m.transport.notify(n) != nil {
			return // The mount is ending.
		}
	}
}

// unpark ends reserved names, the last first.
func (m *Mount) unpark(names []dirEntry) {
	var n notifications
	for _, name := range slices.Backward(names) {
		n.invalidateEntry(name.dir, name.name)
	}
	_ = m.transport.notify(n) // It fails only if the mount is ending.
	for _, name := range names {
		m.fs.parking.set(name, nil)
	}
}

// AwaitReleases waits for as long as trees are being swept, or FORGETs keep reducing the number of
// nodes. The space of what was just removed is free only after that.
func (m *Mount) AwaitReleases(ctx context.Context) {
	const pollPeriod = 20 * time.Millisecond
	before := math.MaxInt
	for ctx.Err() == nil {
		nodes := m.fs.nodes.count()
		if m.fs.parking.count() > 0 {
			nodes = math.MaxInt // Wait one more period after the sweep, for its FORGETs.
		} else if nodes >= before {
			return
		}
		before = nodes
		time.Sleep(pollPeriod)
	}
}
