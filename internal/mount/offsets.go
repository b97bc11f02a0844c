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
	// endOffset follows the last entry. The kernel always asks for more, and is answered at once.
	endOffset = math.MaxInt64
	// recentNames is the least that a nameMemory holds once it starts to forget.
	recentNames = 32 << 10
)

// offsets turns the names in directories into the offsets of a listing, and back.
//
// Directories are never opened, so there is no cursor. An offset is a hash of the name
// before it, and reading resumes after that name, whatever has come and gone. The name
// is one that was given out lately, or has left the directory lately, or is still there.
type offsets struct {
	seed maphash.Seed

	mu    sync.Mutex
	given nameMemory
	dirs  map[uint64]*listedDir
}

// A listedDir is a directory that has been listed since the kernel came to know it.
type listedDir struct {
	departed nameMemory
	// cached means that the kernel may hold some of a listing that it has not been told to drop.
	cached bool
}

// A nameMemory holds the latest names, by their offsets.
type nameMemory struct{ newer, older map[uint64]string }

func (m *nameMemory) add(offset uint64, name string) {
	if m.newer == nil || len(m.newer) == recentNames {
		m.newer, m.older = map[uint64]string{}, m.newer
	}
	m.newer[offset] = name
}

func (m *nameMemory) find(offset uint64) string {
	return cmp.Or(m.newer[offset], m.older[offset])
}

func (o *offsets) init() { o.seed, o.dirs = maphash.MakeSeed(), map[uint64]*listedDir{} }

func (o *offsets) after(name string) uint64 { return dots + 1 + maphash.String(o.seed, name)>>2 }

// give notes a reply, and the names in it that the next may start after.
func (o *offsets) give(dir uint64, names []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.dirs[dir] == nil {
		o.dirs[dir] = &listedDir{}
	}
	o.dirs[dir].cached = true
	for _, name := range names {
		o.given.add(o.after(name), name)
	}
}

// takeListed reports whether a directory has been listed since the last call.
func (o *offsets) takeListed(dir uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	d := o.dirs[dir]
	if d == nil || !d.cached {
		return false
	}
	d.cached = false
	return true
}

// depart notes names that may be about to leave a directory.
func (o *offsets) depart(dir uint64, names ...string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if d := o.dirs[dir]; d != nil {
		for _, name := range names {
			d.departed.add(o.after(name), name)
		}
	}
}

// hasDeparted reports whether any reader could be at a name that has left a directory.
func (o *offsets) hasDeparted(dir uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.dirs[dir] != nil && o.dirs[dir].departed.newer != nil
}

// forget is for a node that the kernel no longer knows, and so nobody is reading.
func (o *offsets) forget(node uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.dirs, node)
}

func (o *offsets) recall(dir, offset uint64) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	if name := o.given.find(offset); name != "" || o.dirs[dir] == nil {
		return name
	}
	return o.dirs[dir].departed.find(offset)
}

// nameBefore returns the name that a listing resumes after. If that is lost, so is
// the reader's place, and it gets an error and not a part of the directory.
func (o *offsets) nameBefore(dir *vfs.Handle, offset uint64) (name string, _ error) {
	if offset <= dots {
		return "", nil
	} else if name = o.recall(dir.ID(), offset); name != "" {
		return name, nil
	}
	err := dir.List("", func(l vfs.Listed) bool {
		if o.after(l.Name) == offset {
			name = l.Name
		}
		return name == ""
	})
	if name = cmp.Or(name, o.recall(dir.ID(), offset)); name == "" { // It may have left meanwhile.
		return "", cmp.Or(err, error(syscall.ESTALE))
	}
	return name, nil
}
