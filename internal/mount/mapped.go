package mount

import (
	"bytes"
	"math"
	"slices"
	"sync"

	"github.com/osierfs/osier/internal/vfs"
)

// maxSuspectRanges bounds the ranges of one file. More are joined into one.
const maxSuspectRanges = 1024

// suspectPages has the ranges of files in which the kernel's pages may differ from the
// volume in a way that a program would notice. There are two kinds:
//
//   - A hole that the kernel has read. A program may have written to it through a shared
//     mapping, which we hear of only when the page is written back. Until then SEEK_DATA
//     and st_blocks would call it a hole, and cp and tar would copy zeros.
//   - A write that the volume refused. The kernel keeps its pages, and marks them clean.
//
// Dropping the pages cures both, since the kernel writes dirty ones first. That is done
// before a GETATTR or an LSEEK is answered, and the file's attributes are not cached until then.
type suspectPages struct {
	mu    sync.Mutex
	files map[uint64]*suspectFile
	added uint64 // counts the ranges so far
}

type suspectFile struct {
	ranges []suspectRange // oldest first
	// refused is set by each refused write, and dropping while a goroutine sees to those.
	refused, dropping bool
}

type suspectRange struct {
	off, end int64
	number   uint64 // from suspectPages.added
}

// addLocked reports whether the file had no suspect pages before.
func (s *suspectPages) addLocked(node uint64, off, end int64) (first bool) {
	file := s.files[node]
	first = file == nil
	if first {
		file = &suspectFile{}
		s.files[node] = file
	}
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

// drop has the kernel drop a file's suspect pages. They stay listed until it has, so that
// a request which comes meanwhile waits too.
func (s *suspectPages) drop(k kernel, node uint64) error {
	var n notifications
	s.mu.Lock()
	file, last := s.files[node], s.added
	if file != nil {
		for _, r := range file.ranges {
			n.dropPages(node, r.off, r.end)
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

// dropSuspectPages is for a handler that is about to say where a file has data, or how much.
func (f *fileSystem) dropSuspectPages(node uint64) (err error) {
	if f.suspects.has(node) {
		f.kernel.blocking(func() { err = f.suspects.drop(f.kernel, node) })
	}
	return err
}

// suspect notes pages that the kernel has, or is about to have, over a hole.
func (f *fileSystem) suspect(node uint64, off, end int64) {
	f.suspects.mu.Lock()
	first := f.suspects.addLocked(node, off, end)
	f.suspects.mu.Unlock()
	if first {
		// A READ drops the file's atime, which is enough for stat, but not for every statx. The handler must
		// not wait for this: the kernel may be evicting the file, and would then be waiting for the reply.
		var n notifications
		n.dropAttr(node)
		go func() { _ = f.kernel.notify(n) }() // It fails only if the mount is ending.
	}
}

var zeroPage = make([]byte, pageBytes)

// suspectHoles notes the pages of a reply to READ that may be holes.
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
		f.suspect(h.ID(), start, off)
	}
}

// refuse has the kernel drop the pages of a failed write. It can do so only after the reply.
func (f *fileSystem) refuse(node uint64, off, end int64) {
	s := &f.suspects
	s.mu.Lock()
	defer s.mu.Unlock()
	s.addLocked(node, off, end)
	file := s.files[node]
	file.refused = true
	if file.dropping {
		return
	}
	file.dropping = true
	go func() {
		for s.takeRefused(file) {
			_ = s.drop(f.kernel, node) // It fails only if the mount is ending.
		}
	}()
}

func (s *suspectPages) takeRefused(file *suspectFile) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	file.dropping, file.refused = file.refused, false
	return file.dropping
}

// writeBack has the kernel write all the dirty pages of a file. It is for handlers.
func (f *fileSystem) writeBack(node uint64) (err error) {
	var n notifications
	n.dropPages(node, 0, math.MaxInt64)
	f.kernel.blocking(func() { err = f.kernel.notify(n) })
	return err
}

// WriteBack has the kernel write every dirty page, for a mount that is about to be closed
// while it is in use. From now on reads fail, so a program that touches its mapping again
// gets SIGBUS, and makes no change that would be lost in silence.
func (m *Mount) WriteBack() error {
	m.fs.closing.Store(true)
	if m.transport.stopped.Load() {
		return nil // Nothing was using it.
	}
	var n notifications
	for _, id := range m.fs.nodes.files() {
		n.dropPages(id, 0, math.MaxInt64)
	}
	return m.transport.notify(n)
}
