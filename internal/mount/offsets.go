package mount

import (
	"cmp"
	"hash/maphash"
	"math"
	"sync"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

const (
	// dots is the number of offsets that "." and ".." take.
	dots = 2
	// endOffset is the offset after the last entry. The kernel always asks for more, and this offset
	// lets us answer without a search.
	endOffset = math.MaxInt64
	// recentNames is the size of one generation of a nameCache, and so the least that a full one
	// holds.
	recentNames = 32 << 10
)

// offsets converts the names in directories to the offsets of READDIR, and back.
//
// Directories are never opened, so there is no cursor to keep. An offset is instead a hash of the name
// before it, and reading resumes after that name, whatever has been added or removed since. The name
// can be found if it was listed lately, or was removed lately, or is still in the directory.
type offsets struct {
	seed maphash.Seed

	mu     sync.Mutex
	listed nameCache             // names in recent replies, for all directories
	dirs   map[uint64]*listedDir // by node ID
}

// A listedDir is a directory that has been listed since the kernel looked it up.
type listedDir struct {
	removed nameCache // names that have been removed since it was first listed
	// cached means that the kernel may hold part of a listing that has not been invalidated.
	cached bool
}

// A nameCache maps offsets to the most recently added names. It has two generations, and evicts the
// older one whole.
type nameCache struct{ newer, older map[uint64]string }

func (m *nameCache) add(offset uint64, name string) {
	if m.newer == nil || len(m.newer) == recentNames {
		m.newer, m.older = map[uint64]string{}, m.newer
	}
	m.newer[offset] = name
}

func (m *nameCache) find(offset uint64) string {
	return cmp.Or(m.newer[offset], m.older[offset])
}

func (o *offsets) init() {
	o.seed = maphash.MakeSeed()
	o.dirs = map[uint64]*listedDir{}
}

// after returns the offset that follows a name. It lies above those of the dots, and below endOffset.
func (o *offsets) after(name string) uint64 { return dots + 1 + maphash.String(o.seed, name)>>2 }

// noteReply records that a directory is being listed, and the names after which the next request may
// resume.
func (o *offsets) noteReply(dir uint64, names []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.dirs[dir] == nil {
		o.dirs[dir] = &listedDir{}
	}
	o.dirs[dir].cached = true
	for _, name := range names {
		o.listed.add(o.after(name), name)
	}
}

// takeCached reports whether a directory has been listed since the last call. If so, the caller must
// invalidate the listing.
func (o *offsets) takeCached(dir uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	d := o.dirs[dir]
	if d == nil || !d.cached {
		return false
	}
	d.cached = false
	return true
}

// noteRemoval records names that may be about to leave a directory, since a reader may be positioned
// after one.
func (o *offsets) noteRemoval(dir uint64, names ...string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if d := o.dirs[dir]; d != nil {
		for _, name := range names {
			d.removed.add(o.after(name), name)
		}
	}
}

// hasRemovals reports whether a reader could be positioned after a name that has left a directory.
func (o *offsets) hasRemovals(dir uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.dirs[dir] != nil && o.dirs[dir].removed.newer != nil
}

// forget drops the state of a node after its last FORGET, when nobody can be reading it.
func (o *offsets) forget(node uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.dirs, node)
}

// cachedName returns the name before an offset if a cache has it, or else "".
func (o *offsets) cachedName(dir, offset uint64) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	if name := o.listed.find(offset); name != "" || o.dirs[dir] == nil {
		return name
	}
	return o.dirs[dir].removed.find(offset)
}

// nameBefore returns the name that a listing resumes after. If no cache has it, it searches the
// directory. If the name is not there either, the reader's position is lost, and the reader gets
// ESTALE rather than an incomplete listing.
func (o *offsets) nameBefore(dir *vfs.Handle, offset uint64) (name string, _ error) {
	if offset <= dots {
		return "", nil
	}
	if name = o.cachedName(dir.ID(), offset); name != "" {
		return name, nil
	}
	err := dir.List("", func(l vfs.Listed) bool {
		if o.after(l.Name) == offset {
			name = l.Name
		}
		return name == ""
	})
	if name == "" { // It may have been removed during the search.
		name = o.cachedName(dir.ID(), offset)
	}
	if name == "" {
		return "", cmp.Or(err, error(syscall.ESTALE))
	}
	return name, nil
}
