package mount

import (
	"cmp"
	"math"
	"path"
	"slices"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// This file decides what inotify's watchers are told of a command's change, and in which order:
//
//  1. The events of the directories that are still there are replayed (replay.go).
//  2. So are those of removed directories, which say how the path's new contents differ. Such a directory has no
//     name any more, so it is parked under a reserved one for the purpose (removed.go).
//  3. Watchers of removed files and directories get IN_DELETE_SELF. The kernel raises that when it drops the entry
//     of an inode without links, and it learns the link count from the lookup that parks the node. So it is enough
//     to park a node, and to invalidate its reserved name.
//
// A watch keeps its inode in the kernel. So a node that the kernel has forgotten has no watcher, and is skipped.

const (
	// maxOrphans bounds how many removed directories one change parks for their watchers' sake, and also how
	// many files.
	maxOrphans = vfs.MaxEvents
	// orphanStep is how many files are parked with one call to the notifier. Between steps, the FORGETs from the
	// change's invalidations arrive, and leave only the files that are watched or open.
	orphanStep = 16
	// replayTries is how often a directory is sought, if it or the mount keeps being moved.
	replayTries = 3
)

// An announcement is the work of telling watchers about one change, after the kernel's caches have been put right.
type announcement struct {
	mount  *Mount
	events map[uint64][]vfs.Event   // by directory
	kinds  map[uint64]vfs.EventKind // of those events, by the entry's old node

	orphanDirs int           // counts the directories that have been parked
	oldFiles   []*vfs.Handle // the files that have lost a name, and that the kernel may still hold
}

// announce raises a change's events, and returns once they are queued. It adds to the nested names of the parked
// trees. An event that cannot be raised is dropped, since the change itself has succeeded.
func (m *Mount) announce(stale vfs.Stale, parked []parkedTree) {
	a := &announcement{mount: m, events: map[uint64][]vfs.Event{}, kinds: map[uint64]vfs.EventKind{}}
	var dirs []uint64
	for _, e := range stale.Events {
		if a.events[e.Dir] == nil {
			dirs = append(dirs, e.Dir)
		}
		a.events[e.Dir] = append(a.events[e.Dir], e)
		a.kinds[e.Old] = e.Kind
	}
	trees := a.findOrphanTrees(stale, parked) // This comes first, because vfs soon takes a removed tree apart.
	for _, id := range dirs {
		if dir := m.fs.nodes.get(id); dir != nil && !dir.Removed() {
			m.replay(dir, a.events[id], dir, ".")
		}
	}
	for _, tree := range trees {
		a.visit(tree)
	}
	for _, id := range stale.Attrs {
		if h := m.fs.nodes.get(id); h != nil && !h.IsDir() {
			a.oldFiles = append(a.oldFiles, h)
		}
	}
	a.dropOldFiles()
}

// replay raises the events of dir, which is at a path from the directory base.
func (m *Mount) replay(dir *vfs.Handle, events []vfs.Event, base *vfs.Handle, within string) {
	if len(events) == 0 {
		return
	}
	r := &replay{dir: dir, events: events}
	// Many watchers answer an event by looking up all of the directory, after which no creation can be replayed
	// there. So creations go first, and first of all those of directories, on which a recursive watcher depends.
	slices.SortStableFunc(r.events, func(a, b vfs.Event) int { return cmp.Compare(urgency(b), urgency(a)) })
	name := m.fs.newReservedName()
	m.fs.replays.start(name, r)
	defer m.fs.replays.end(name)
	for range replayTries {
		basePath, err := base.Path()
		if err != nil {
			return
		}
		var n notifications
		n.replay(replayScript{point: m.point(), device: m.device, path: path.Join(basePath, within), name: name, events: r.events})
		if m.transport.notify(n) != nil || r.begun.Load() {
			return
		}
		moved := m.findPoint()
		if now, _ := base.Path(); now == basePath && !moved {
			return
		}
	}
}

func urgency(e vfs.Event) int {
	switch {
	case e.Kind != vfs.Replaced || e.NewType == 0:
		return 0
	case isDir(e.NewType):
		return 2
	}
	return 1
}

// An orphanTree is a removed directory, with what was in use beneath it.
type orphanTree struct {
	parent *vfs.Handle
	// entries starts with the top, and has each directory before its entries.
	entries []vfs.Descendant
	// large is set if the tree is parked already, and so still cached. Its sweep will drop its entries.
	large *parkedTree
}

func (a *announcement) findOrphanTrees(stale vfs.Stale, parked []parkedTree) (trees []orphanTree) {
	for _, removed := range stale.Trees {
		tree := orphanTree{parent: a.mount.fs.nodes.get(removed.Parent)}
		if i := slices.IndexFunc(parked, func(p parkedTree) bool { return p.top == removed.Top }); i >= 0 {
			tree.large = &parked[i]
		}
		// Nothing shows which directories of a large tree are watched. To visit them all would take many times as
		// long as removing the tree, so that is done only if it has been replaced.
		if tree.parent == nil || tree.large != nil && !stale.ReplacesTree {
			continue
		}
		top := vfs.Descendant{Entry: vfs.Entry{Dir: tree.parent}, Handle: removed.Top}
		tree.entries = append([]vfs.Descendant{top}, removed.Top.Descendants(math.MaxInt)...)
		trees = append(trees, tree)
	}
	return trees
}

// visit parks the directories of a removed tree that may be watched, replays their events, and has them dropped
// again. Each is parked in its own parent, so that ".." stays the same for a program that stands in it.
func (a *announcement) visit(tree orphanTree) {
	m := a.mount
	parentPath, err := tree.parent.Path()
	if err != nil {
		return
	}
	var n notifications
	var names []dirEntry
	paths := map[*vfs.Handle]string{tree.parent: "."} // from the tree's parent
	dirs := a.chooseDirs(tree)
	for _, d := range dirs {
		if tree.large != nil && d.Handle == tree.large.top {
			paths[d.Handle] = tree.large.name
			continue
		}
		name := dirEntry{d.Dir.ID(), m.fs.newReservedName()}
		m.fs.parking.set(name, d.Handle)
		names = append(names, name)
		paths[d.Handle] = path.Join(paths[d.Dir], name.name)
		n.lookUp(path.Join(m.point(), parentPath, paths[d.Handle]))
	}
	a.takeFiles(&n, tree)
	if m.transport.notify(n) == nil {
		for _, d := range dirs {
			// An event for a directory itself would reach its parent's watchers under the reserved name.
			events := slices.DeleteFunc(a.events[d.Handle.ID()], func(e vfs.Event) bool { return e.Name == "" })
			m.replay(d.Handle, events, tree.parent, paths[d.Handle])
		}
	}
	if tree.large != nil {
		tree.large.nested = names
	} else {
		m.unpark(names)
	}
}

// chooseDirs returns those directories of a tree that the kernel holds, and all above them, with each after its
// parent. If there are too many, it prefers those with events, and then the highest.
func (a *announcement) chooseDirs(tree orphanTree) (chosen []vfs.Descendant) {
	var held []*vfs.Handle
	unchosen := map[*vfs.Handle]vfs.Descendant{}
	for _, d := range tree.entries {
		if !d.Handle.IsDir() {
			continue
		}
		unchosen[d.Handle] = d
		if a.mount.fs.nodes.get(d.Handle.ID()) != nil {
			held = append(held, d.Handle)
		}
	}
	var choose func(h *vfs.Handle)
	choose = func(h *vfs.Handle) {
		if d, found := unchosen[h]; found {
			delete(unchosen, h)
			choose(d.Dir)
			chosen = append(chosen, d)
			a.orphanDirs++
		}
	}
	for _, needsEvents := range []bool{true, false} {
		for _, h := range held {
			if a.orphanDirs < maxOrphans && (!needsEvents || a.events[h.ID()] != nil) {
				choose(h)
			}
		}
	}
	return chosen
}

// takeFiles notes the files of a removed tree for dropOldFiles. A large tree's are still cached, and most are left
// to its sweep. But those with events are invalidated now, so that phantoms can take their names.
func (a *announcement) takeFiles(n *notifications, tree orphanTree) {
	for _, d := range tree.entries {
		if d.Handle.IsDir() || tree.large != nil && a.kinds[d.Handle.ID()] == 0 {
			continue
		}
		a.oldFiles = append(a.oldFiles, d.Handle)
		if tree.large != nil {
			n.invalidateEntry(d.Dir.ID(), d.Name)
		}
	}
}

// dropOldFiles tells the watchers of the old files that the kernel still holds. A file may have any number of
// entries, so each is given one more, in the directory of snapshots, where no watcher of the tree will hear of it.
// The file is touched there, because IN_DELETE_SELF may not come until it is closed.
func (a *announcement) dropOldFiles() {
	m := a.mount
	if len(a.oldFiles) == 0 {
		return
	}
	snapshots, _, err := m.fs.volume.Lookup(m.fs.entry(fuse.FUSE_ROOT_ID, vfs.SnapshotsName))
	if err != nil {
		return
	}
	defer m.fs.release(snapshots)
	files := a.oldFiles
	for dropped := 0; len(files) > 0 && dropped < maxOrphans; {
		var names []dirEntry
		var events []vfs.Event
		for ; len(files) > 0 && len(names) < orphanStep; files = files[1:] {
			id := files[0].ID()
			if m.fs.nodes.get(id) == nil {
				continue
			}
			name := dirEntry{snapshots.ID(), m.fs.newReservedName()}
			m.fs.parking.set(name, files[0])
			names = append(names, name)
			event := vfs.Event{Name: name.name, Kind: vfs.AttrsChanged} // as when a file loses a link
			if a.kinds[id] == vfs.Modified {
				event.Kind = vfs.Modified
			}
			events = append(events, event)
		}
		m.replay(snapshots, events, snapshots, ".")
		m.unpark(names)
		dropped += len(names)
	}
}
