package vfs

import (
	"io"
	"io/fs"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// ReadAt implements io.ReaderAt.
func (h *Handle) ReadAt(dst []byte, off int64) (n int, _ error) {
	var head *prefetchedFile
	view, at, err := h.startRead(func(view engine.View, at place) { head = h.volume.readAhead.noteRead(view, h, at, off, len(dst)) })
	if err != nil {
		return 0, err
	}
	defer view.Close()
	if head != nil {
		n = int(min(int64(len(dst)), head.size))
		err = content.ReadChunk(view, head.chunk, dst[:n], 0)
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

func readFile(view engine.View, at place, dst []byte, off int64) (int, error) {
	s, err := readStream(view, at, off)
	if err != nil {
		return 0, err
	}
	n := int(max(0, min(int64(len(dst)), s.Length-off)))
	return n, s.Read(view, dst[:n], off)
}

// readStream returns the contents of the file at a place, to be read from off.
func readStream(view engine.View, at place, off int64) (*content.Stream, error) {
	r, err := readRecord(view, at)
	if err != nil {
		return nil, err
	}
	return r.stream(at), r.checkRange(min(off, r.Size), 0)
}

// startRead returns a view that has all writes to the file, and the file's place
// in it. It calls locked with them first. The read itself then holds no lock.
func (h *Handle) startRead(locked func(engine.View, place)) (engine.View, place, error) {
	v := h.volume
	lock, err := v.lockCommitted(h)
	defer lock.Unlock()
	if v.closed {
		err = fs.ErrClosed
	}
	if err != nil {
		return engine.View{}, place{}, err
	}
	view, at := v.engine.View(), h.place()
	locked(view, at)
	return view, at, nil
}
