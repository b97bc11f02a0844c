package mount

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// ordering keeps commands and the kernel's requests in order. A command changes the volume without the
// kernel's knowledge, and every command does it through [Mount.Change], in three steps:
//
//  1. The change commits, while no request that looks up or changes a name is being handled.
//  2. The kernel is told to invalidate each changed entry, and then each changed node's attributes.
//  3. Watchers are told (announce.go), and the command returns.
//
// For a request that was answered before step 1, the kernel holds the directory's inode lock until it
// has applied the reply. Step 2 waits for that lock, so it invalidates whatever such a request has
// cached.
//
// During step 2 the kernel may still have a dead node under a changed name. If it renamed that entry,
// it would carry the dead node to a name that is never invalidated, and every later write there would
// be lost. The request cannot wait for step 2 to end, since it holds the lock that step 2 needs. So a
// request that renames or removes a changed name gets ESTALE, unless its thread has looked that name
// up since step 1. On ESTALE the kernel looks the name up, and tries again.
type ordering struct {
	// mu is held shared by the handlers that look up or change names. It is held exclusively for
	// step 1, and to change windows.
	mu      sync.RWMutex
	windows []*window // one for each change that is in step 2

	retriesMu sync.Mutex
	// retries maps a thread to the removed directory for which statusForMissing last gave it ESTALE.
	retries map[uint32]uint64
}

// maxRetries bounds ordering.retries, which is emptied when it is full. Most threads never return to
// the removed directory, so their entries are of no further use.
const maxRetries = 1024

// A window is the time from one change's commit until the kernel has invalidated the names that it
// changed.
type window struct {
	mu sync.Mutex
	// lookups maps each changed name to the threads that have looked it up since the commit.
	lookups map[dirEntry][]uint32
}

// A dirEntry is a name in the directory with a node ID.
type dirEntry struct {
	dir  uint64
	name string
}

// commit is step 1. If the change succeeds, it opens a window, which the caller must close after step
// 2.
func (o *ordering) commit(change func() (vfs.Stale, error)) (vfs.Stale, *window, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	stale, err := change()
	if err != nil {
		return stale, nil, err
	}
	w := &window{lookups: map[dirEntry][]uint32{}}
	for dir, names := range stale.Entries {
		for _, name := range names {
			w.lookups[dirEntry{dir, name}] = nil
		}
	}
	o.windows = append(o.windows, w)
	return stale, w, nil
}

func (o *ordering) close(w *window) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.windows = slices.DeleteFunc(o.windows, func(other *window) bool { return other == w })
}

// noteLookup records that a thread is being told what a name leads to now. The caller holds mu.
func (o *ordering) noteLookup(e vfs.Entry, thread uint32) {
	key := dirEntry{e.Dir.ID(), e.Name}
	for _, w := range o.windows {
		w.mu.Lock()
		if threads, changed := w.lookups[key]; changed && !slices.Contains(threads, thread) {
			w.lookups[key] = append(threads, thread)
		}
		w.mu.Unlock()
	}
}

// mayBeStale reports whether a thread may have found a dead node under a name, in the kernel's cache.
// The caller holds mu.
func (o *ordering) mayBeStale(e vfs.Entry, thread uint32) bool {
	return slices.ContainsFunc(o.windows, func(w *window) bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		threads, changed := w.lookups[dirEntry{e.Dir.ID(), e.Name}]
		return changed && !slices.Contains(threads, thread)
	})
}

// statusForMissing returns the status for a name that was not found in dir. The caller holds mu.
//
// If a command has removed dir, the thread's path may by now lead to a replacement in which the name
// exists. ESTALE makes the kernel walk the path again. Once no window is open, no path leads to dir.
// So a thread that comes back to dir after that has it as its working directory, or holds it open, and
// gets ENOENT.
func (o *ordering) statusForMissing(dir *vfs.Handle, thread uint32) fuse.Status {
	if !dir.Removed() {
		return fuse.ENOENT
	}
	o.retriesMu.Lock()
	defer o.retriesMu.Unlock()
	if o.retries[thread] == dir.ID() {
		return fuse.ENOENT
	}
	if len(o.windows) == 0 {
		if o.retries == nil || len(o.retries) == maxRetries {
			o.retries = map[uint32]uint64{}
		}
		o.retries[thread] = dir.ID()
	}
	return statusStale
}

// Change makes a change that does not come from the kernel. When it returns, the change is durable, the
// kernel's caches are right, and inotify's events are queued. Requests that look up or change names wait
// while change runs, so change should do no more than check and commit. The caller must hold no lock.
func (m *Mount) Change(change func() (vfs.Stale, error)) error {
	return m.change(change, m.fs.volume.Sync)
}

// ChangeUnsynced is Change for what a crash may undo. Like a request's change, it is durable within a second.
func (m *Mount) ChangeUnsynced(change func() (vfs.Stale, error)) error {
	return m.change(change, func() error { return nil })
}

func (m *Mount) change(change func() (vfs.Stale, error), sync func() error) error {
	m.fs.replays.pending.Add(1)
	defer m.fs.replays.pending.Add(-1)
	stale, w, err := m.fs.order.commit(func() (vfs.Stale, error) {
		stale, err := change()
		for dir, names := range stale.Entries {
			m.fs.offsets.noteRemoval(dir, names...)
		}
		return stale, err
	})
	if err != nil {
		return err
	}
	// The sync mostly waits, and so do the invalidation and the announcement, so they run beside it.
	synced := make(chan error, 1)
	go func() { synced <- sync() }()
	parked, err := m.invalidate(stale)
	m.fs.order.close(w)
	m.announce(stale, parked)
	err = errors.Join(err, <-synced)
	for _, tree := range parked {
		go m.sweep(tree) // Sweeping starts only now, since it would slow the sync.
	}
	return err
}

// invalidate is step 2. It returns the trees that it has parked, which the caller must sweep.
func (m *Mount) invalidate(stale vfs.Stale) ([]parkedTree, error) {
	var n notifications
	small, parked := m.parkLargeTrees(&n, stale.Trees)
	for dir, names := range stale.Entries {
		for _, name := range names {
			n.invalidateEntry(dir, name)
		}
	}
	// A reply that the kernel has yet to apply could bring back old attributes or an old listing. So
	// wait for each changed directory's requests first, and invalidate attributes after that.
	var attrs, files notifications
	for _, id := range stale.Attrs {
		h := m.fs.nodes.get(id)
		switch {
		case h == nil: // The kernel has nothing cached.
		case h.IsDir():
			n.awaitRequests(id)
			attrs.invalidateListing(id)
		case h.Removed():
			attrs.invalidateAttr(id)
		default:
			files.invalidateAttr(id)
		}
	}
	n = slices.Concat(n, attrs, files)
	m.fs.invalidateDescendants(&n, small)
	err := m.transport.notify(n)
	if len(files) > 0 {
		// These files have lost some of their hard links. The kernel may be in the middle of a LOOKUP
		// of one by another name, whose directory we do not know and so cannot wait for. So invalidate
		// them once more when that reply has surely been applied.
		time.AfterFunc(lookupGrace, func() { _ = m.transport.notify(files) }) // The mount may have ended.
	}
	return parked, err
}

// lookupGrace is far more than the kernel takes to apply the reply to a lookup.
const lookupGrace = 250 * time.Millisecond
