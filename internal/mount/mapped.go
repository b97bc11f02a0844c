package mount

import (
	"bytes"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/vfs"
)

// maxSuspectRanges bounds the ranges of one file. At the bound they are all merged into one.
const maxSuspectRanges = 1024

// suspectPages tracks the ranges of files in which the page cache may differ from the volume in a way
// that a program would notice. There are two kinds:
//   - A hole that the kernel has read. A program may have written to it through a shared mapping,
//     which we learn only at writeback. Until then SEEK_DATA and st_blocks would call it a hole, and
//     cp and tar would copy zeros.
//   - A write that the volume refused. The kernel keeps its pages, and marks them clean.
//
// Invalidating the pages cures both, since the kernel writes back dirty ones first. That is done
// before a GETATTR or an LSEEK is answered, and until then the file's attributes are not cached.
type suspectPages struct {
	mu    sync.Mutex
	files map[uint64]*suspectFile // by node ID
	added uint64                  // counts the ranges ever added, to number them
}

type suspectFile struct {
	ranges       []suspectRange // oldest first
	refused      bool           // A write has been refused since the latest invalidation began.
	invalidating bool           // The goroutine of invalidateRefusedWrite is running.
}

type suspectRange struct {
	off, end int64
	number   uint64 // from suspectPages.added
}

// addLocked adds a range, and reports whether it is the file's first. It merges the range with the
// latest one if it continues that. The caller holds mu.
func (s *suspectPages) addLocked(node uint64, off, end int64) (first bool) {
	file := s.files[node]
	first = file == nil
	if first {
		file = &suspectFile{}
		s.files[node] = file
	}
	// The ranges from this index on are merged into the new one.
	joined := len(file.ranges)
	if joined == maxSuspectRanges {
		joined = 0
	} else if joined > 0 && file.ranges[joined-1].end == off {
		joined--
	}
	for _, r := range file.ranges[joined:] {
		off, end = min(off, r.off), max(end, r.end)
	}
	s.added++
	file.ranges = append(file.ranges[:joined], suspectRange{off, end, s.added})
	return first
}

func (s *suspectPages) has(node uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.files[node] != nil
}

func (s *suspectPages) forget(node uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.files, node)
}

// invalidate makes the kernel write back and drop a file's suspect pages. The ranges stay listed until
// it has, so that a request which comes meanwhile waits too. Ranges that are added meanwhile stay
// listed afterwards.
func (s *suspectPages) invalidate(k kernel, node uint64) error {
	var n notifications
	s.mu.Lock()
	file := s.files[node]
	last := s.added
	if file != nil {
		for _, r := range file.ranges {
			n.invalidatePages(node, r.off, r.end)
		}
	}
	s.mu.Unlock()
	if file == nil {
		return nil
	}
	if err := k.notify(n); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	file.ranges = slices.DeleteFunc(file.ranges, func(r suspectRange) bool { return r.number <= last })
	if len(file.ranges) == 0 && s.files[node] == file {
		delete(s.files, node)
	}
	return nil
}

// invalidateSuspectPages must be called by a handler that is about to say where a file has data, or
// how much.
func (f *fileSystem) invalidateSuspectPages(node uint64) (err error) {
	if f.suspects.has(node) {
		f.kernel.blocking(func() { err = f.suspects.invalidate(f.kernel, node) })
	}
	return err
}

// suspectHole notes pages that the kernel has, or is about to have, over a hole.
func (f *fileSystem) suspectHole(node uint64, off, end int64) {
	f.suspects.mu.Lock()
	first := f.suspects.addLocked(node, off, end)
	f.suspects.mu.Unlock()
	if first {
		// The next stat must reach GetAttr. A READ invalidates the cached atime, which is enough
		// for stat, but not for every statx. The handler must not wait for this notification: the
		// kernel may be evicting the file, and the eviction would be waiting for our reply.
		var n notifications
		n.invalidateAttr(node)
		go func() { _ = f.kernel.notify(n) }() // It fails only if the mount is ending.
	}
}

var zeroPage = make([]byte, pageBytes)

// suspectHoles notes the pages of a reply to READ that may be holes: those that are all zeros, if the
// file is sparse and can be written.
func (f *fileSystem) suspectHoles(h *vfs.Handle, off int64, data []byte) {
	sparse := false
	for page := range slices.Chunk(data, len(zeroPage)) {
		start := off
		off += int64(len(page))
		if !bytes.Equal(page, zeroPage[:len(page)]) {
			continue
		}
		if !sparse {
			if attr, err := h.Attr(); h.ReadOnly() || err == nil && attr.StoredBytes >= attr.Size {
				return
			}
			sparse = true
		}
		f.suspectHole(h.ID(), start, off)
	}
}

// invalidateRefusedWrite makes the kernel drop the pages of a failed write. The kernel can do so only
// after our reply, so a goroutine sends the notification, and at most one runs for a file.
func (f *fileSystem) invalidateRefusedWrite(node uint64, off, end int64) {
	s := &f.suspects
	s.mu.Lock()
	defer s.mu.Unlock()
	s.addLocked(node, off, end)
	file := s.files[node]
	file.refused = true
	if file.invalidating {
		return
	}
	file.invalidating = true
	go func() {
		for s.takeRefused(file) {
			_ = s.invalidate(f.kernel, node) // It fails only if the mount is ending.
		}
	}()
}

// takeRefused reports whether a write has been refused since the last call. If none has, the calling
// goroutine must exit.
func (s *suspectPages) takeRefused(file *suspectFile) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	assert.That(file.invalidating, "only a file's invalidating goroutine takes its refused writes")
	file.invalidating = file.refused
	file.refused = false
	return file.invalidating
}

// writeBack makes the kernel write back all the dirty pages of a file. Only handlers call it.
func (f *fileSystem) writeBack(node uint64) (err error) {
	var n notifications
	n.invalidatePages(node, 0, math.MaxInt64)
	f.kernel.blocking(func() { err = f.kernel.notify(n) })
	return err
}

// FlushMapped makes the kernel write back the suspect pages of every file, as a stat of each would.
// Afterwards the volume has every mapped write that a stat could reveal. The caller must hold no lock.
func (m *Mount) FlushMapped() error {
	s := &m.fs.suspects
	s.mu.Lock()
	nodes := slices.Collect(maps.Keys(s.files))
	s.mu.Unlock()
	for _, node := range nodes {
		if err := s.invalidate(m.transport, node); err != nil {
			return err
		}
	}
	return nil
}

// WriteBack makes the kernel write back and drop every file's pages, for a mount that is about to be
// closed while it is in use. From now on READ fails. So a program that touches its mapping again gets
// SIGBUS, and cannot make a change that would be silently lost.
func (m *Mount) WriteBack() error {
	m.fs.closing.Store(true)
	if m.transport.stopped.Load() {
		return nil // The connection has ended, so nothing was using the mount.
	}
	var n notifications
	for _, id := range m.fs.nodes.files() {
		n.invalidatePages(id, 0, math.MaxInt64)
	}
	return m.transport.notify(n)
}
