package mount

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// Commands change the volume behind the kernel's back, and all of them do it through
// [Mount.Change], in three steps:
//
//  1. The change commits, while no request that looks up or changes a name is being answered.
//  2. The kernel is told to drop each name that has changed, and then each node's attributes.
//  3. The command returns.
//
// A request that was answered before step 1 holds its directory's lock until the kernel has
// applied the reply. Step 2 waits for that lock, so it drops what such a request has cached.
//
// During step 2 the kernel may still have a dead node under a changed name. If it renamed
// that name, it would carry the dead node to a name that is never dropped, and every later
// write there would be lost. The request cannot wait for step 2 to end, since it holds the
// lock. So a request that renames or removes a changed name gets ESTALE, unless its thread
// has looked that name up since step 1. On ESTALE the kernel does just that, and tries again.
type ordering struct {
	// mu is shared by requests that look up or change names, and is held for step 1.
	mu      sync.RWMutex
	windows []*window

	retriesMu sync.Mutex
	// retries has, for each thread, the removed directory for which it was last told ESTALE.
	retries map[uint32]uint64
}

// maxRetries bounds the threads that are remembered. Most never come back.
const maxRetries = 1024

// A window is step 2 of one change.
type window struct {
	mu sync.Mutex
	// lookups has each changed name, and the threads that have looked it up since.
	lookups map[dirEntry][]uint32
}

type dirEntry struct {
	dir  uint64
	name string
}

// commit is step 1. The window that it opens must be closed.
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

// noteLookup records that a thread has been told what a name leads to now. It needs mu.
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

// mayBeStale reports whether a thread may have found a dead node under a name. It needs mu.
func (o *ordering) mayBeStale(e vfs.Entry, thread uint32) bool {
	return slices.ContainsFunc(o.windows, func(w *window) bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		threads, changed := w.lookups[dirEntry{e.Dir.ID(), e.Name}]
		return changed && !slices.Contains(threads, thread)
	})
}

// missing returns the status for a name that was not found in dir. It needs mu.
//
// If a command has removed dir, the caller's path may lead to its replacement by now, where
// the name may exist. ESTALE makes the kernel walk the path again. Once no window is open, no
// path leads to dir, so a thread that comes back is working in there, and gets ENOENT.
func (o *ordering) missing(dir *vfs.Handle, thread uint32) fuse.Status {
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

// Change makes a change that does not come from the kernel. When it returns, the change is
// durable and the kernel's caches are right. Requests by name wait while change runs, so it
// should do no more than check and commit. Its caller must hold no lock.
func (m *Mount) Change(change func() (vfs.Stale, error)) error {
	stale, w, err := m.fs.order.commit(func() (vfs.Stale, error) {
		stale, err := change()
		for dir, names := range stale.Entries {
			m.fs.offsets.depart(dir, names...)
		}
		return stale, err
	})
	if err != nil {
		return err
	}
	synced := make(chan error, 1)
	go func() { synced <- m.fs.volume.Sync() }()
	parked, err := m.invalidate(stale)
	m.fs.order.close(w)
	err = errors.Join(err, <-synced)
	for _, tree := range parked {
		go m.sweep(tree) // Only now, since it would slow the sync.
	}
	return err
}

// invalidate is step 2. It returns the trees that are left to sweep.
func (m *Mount) invalidate(stale vfs.Stale) ([]parkedTree, error) {
	var n notifications
	small, parked := m.parkLargeTrees(&n, stale.Trees)
	for dir, names := range stale.Entries {
		for _, name := range names {
			n.dropEntry(dir, name)
		}
	}
	// A reply that the kernel has yet to apply could bring back old attributes or an old listing.
	var attrs, files notifications
	for _, id := range stale.Attrs {
		h := m.fs.nodes.get(id)
		switch {
		case h == nil:
		case h.IsDir():
			n.awaitRequests(id)
			attrs.dropListing(id)
		case h.Removed():
			attrs.dropAttr(id)
		default:
			files.dropAttr(id)
		}
	}
	n = slices.Concat(n, attrs, files)
	m.fs.dropDescendants(&n, small)
	err := m.transport.notify(n)
	if len(files) > 0 {
		// These files have lost some of their hard links. One may be in the middle of a lookup
		// by another name, whose directory we do not know and so cannot wait for.
		time.AfterFunc(lookupGrace, func() { _ = m.transport.notify(files) }) // The mount may have ended.
	}
	return parked, err
}

// lookupGrace is far more than the kernel takes to apply the reply to a lookup.
const lookupGrace = 250 * time.Millisecond
