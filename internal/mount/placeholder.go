package mount

import (
	"maps"
	"os"
	"path"
	"sync"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// A fork of the volume's root lacks the root's unlisted directories. When "osier run" mounts such
// a fork on the top of the mount, it mounts those in the fork again, so that their paths keep
// working. That takes mount points, which must be neither stored nor listed: they would be a change
// to the fork, and "git clean" would descend into them. A placeholder is such a mount point. It is
// an empty directory without a name in the volume, which only a lookup finds.

// placeholders holds a reference to each placeholder, by the entry at which it appears.
type placeholders struct {
	mu   sync.Mutex
	dirs map[vfs.Entry]*vfs.Handle
}

// find returns the placeholder at an entry, or nil. The caller must release it.
func (p *placeholders) find(e vfs.Entry) *vfs.Handle {
	p.mu.Lock()
	defer p.mu.Unlock()
	if h := p.dirs[e]; h != nil && h.Retain() {
		return h
	}
	return nil
}

// lookUpPlaceholder is [vfs.Volume.Lookup] for an entry that the volume does not have.
func (f *fileSystem) lookUpPlaceholder(e vfs.Entry) (*vfs.Handle, vfs.Attr, error) {
	h := f.placeholders.find(e)
	if h == nil {
		return nil, vfs.Attr{}, syscall.ENOENT
	}
	attr, err := h.Attr()
	if err != nil {
		f.release(h)
		return nil, attr, err
	}
	return h, attr, nil
}

// paths returns the paths of all placeholders, from the volume's root.
func (p *placeholders) paths() map[string]bool {
	p.mu.Lock()
	dirs := maps.Clone(p.dirs)
	p.mu.Unlock()
	paths := map[string]bool{}
	for e := range dirs {
		if dir, err := e.Dir.Path(); err == nil {
			paths[path.Join(dir, e.Name)] = true
		}
	}
	return paths
}

// AddPlaceholder makes a placeholder appear at an entry that the kernel has not looked up yet.
// The caller keeps the entry's directory in use until it has called RemovePlaceholder.
func (m *Mount) AddPlaceholder(e vfs.Entry) error {
	h, _, err := m.fs.volume.CreateTemp(e.Dir, vfs.CreateSpec{Mode: syscall.S_IFDIR | 0o555, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())})
	if err != nil {
		return err
	}
	p := &m.fs.placeholders
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.dirs == nil {
		p.dirs = map[vfs.Entry]*vfs.Handle{}
	}
	p.dirs[e] = h
	return nil
}

// RemovePlaceholder undoes AddPlaceholder. The caller must hold no lock.
func (m *Mount) RemovePlaceholder(e vfs.Entry) {
	p := &m.fs.placeholders
	p.mu.Lock()
	h := p.dirs[e]
	delete(p.dirs, e)
	p.mu.Unlock()
	var n notifications
	n.invalidateEntry(e.Dir.ID(), e.Name)
	_ = m.transport.notify(n) // It fails only if the mount is ending.
	m.fs.release(h)
}
