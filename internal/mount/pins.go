package mount

import (
	"strings"
	"sync"

	"github.com/osierfs/osier/internal/vfs"
)

// pins counts the pins on each entry that no request may remove, rename or replace.
//
// The kernel protects a mount point from that only in the caller's own namespace. From any other
// it lets the caller detach the mount, or carry it away to another path.
type pins struct {
	mu     sync.Mutex
	counts map[dirEntry]int
}

func (p *pins) has(e vfs.Entry) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[dirEntry{e.Dir.ID(), e.Name}] > 0
}

func (p *pins) add(entries []dirEntry, delta int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts == nil {
		p.counts = map[dirEntry]int{}
	}
	for _, e := range entries {
		p.counts[e] += delta
		if p.counts[e] == 0 {
			delete(p.counts, e)
		}
	}
}

// Pin keeps a directory at its path until unpin is called. A request to remove, rename or replace it,
// or a directory above it, fails with EBUSY. The caller is inside [Mount.Change], and keeps dir in use.
func (m *Mount) Pin(dir *vfs.Handle) (unpin func(), _ error) {
	path, err := dir.Path()
	if err != nil {
		return nil, err
	}
	var entries []dirEntry
	parent := m.fs.volume.Root()
	for name := range strings.SplitSeq(path, "/") {
		if parent == dir {
			break // It is the root.
		}
		entries = append(entries, dirEntry{parent.ID(), name})
		if parent, _, err = m.fs.volume.Lookup(vfs.Entry{Dir: parent, Name: name}); err != nil {
			return nil, err
		}
		m.fs.release(parent) // dir keeps the directories above it in use.
	}
	m.fs.pins.add(entries, 1)
	return func() { m.fs.pins.add(entries, -1) }, nil
}
