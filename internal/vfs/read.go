package vfs

import (
	"io"
	"io/fs"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// ReadAt implements io.ReaderAt.
func (h *Handle) ReadAt(dst []byte, off int64) (n int, _ error) {
	var prefetched *prefetchedFile
	view, at, err := h.startRead(func(view engine.View, at place) {
		prefetched = h.volume.readAhead.noteRead(view, h, at, off, len(dst))
	})
	if err != nil {
		return 0, err
	}
	defer view.Close()
	if prefetched != nil { // The prefetcher has done the lookups of the record and the only chunk.
		n = int(min(int64(len(dst)), prefetched.size))
		err = content.ReadChunk(view, prefetched.chunk, dst[:n], 0)
	} else {
		n, err = readFile(view, at, dst, off)
	}
	switch {
	case err != nil:
		return 0, err
	case n < len(dst):
		return n, io.EOF
	}
	return n, nil
}

// readFile fills as much of dst as the file has from off on.
func readFile(view engine.View, at place, dst []byte, off int64) (int, error) {
	s, err := readStream(view, at, off)
	if err != nil {
		return 0, err
	}
	n := int(max(0, min(int64(len(dst)), s.Length-off)))
	return n, s.Read(view, dst[:n], off)
}

// readStream returns the contents of the file at a place. It fails unless that is a regular file and
// off is not negative. An offset past the end is no error.
func readStream(view engine.View, at place, off int64) (*content.Stream, error) {
	r, err := readRecord(view, at)
	if err != nil {
		return nil, err
	}
	return r.stream(at), r.checkRange(min(off, r.Size), 0)
}

// startRead returns a view that has every write to the file so far, and the file's place in that view. The
// caller reads without Volume.mu, and closes the view. whileLocked, if set, is called with both before the
// lock is released.
func (h *Handle) startRead(whileLocked func(engine.View, place)) (engine.View, place, error) {
	v := h.volume
	lock, err := v.lockCommitted(h)
	defer lock.Unlock()
	if v.closed {
		err = fs.ErrClosed
	}
	if err != nil {
		return engine.View{}, place{}, err
	}
	view := v.engine.View()
	at := h.place()
	if whileLocked != nil {
		whileLocked(view, at)
	}
	return view, at, nil
}
