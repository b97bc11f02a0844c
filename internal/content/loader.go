package content

import (
	"bytes"
	"io"
	"runtime"
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

// loadQueue is how many chunks a Loader may have read and not yet stored.
const loadQueue = 64

// A Loader stores new streams in bulk, without the log. It compresses and writes
// large chunks on all cores, and commits them in no particular order. A Writer cannot
// do that, since a crash must leave a prefix of its writes.
type Loader struct {
	engine  *engine.Engine
	chunks  chan bufferedChunk // nil while there are no workers
	workers sync.WaitGroup

	mu  sync.Mutex
	err error
}

// NewLoader returns a Loader, for one goroutine, which must end with a Wait.
func NewLoader(e *engine.Engine) *Loader { return &Loader{engine: e} }

var zeroChunk [ChunkBytes]byte

// Load fills a hole in a stream from r. It starts at a chunk's start. A small last
// chunk goes in b, and chunks of zeros stay holes.
func (l *Loader) Load(b *engine.Batch, s *Stream, r io.Reader, off, end int64) error {
	for ; off < end; off += ChunkBytes {
		buffer := TakeBuffer()
		data := buffer[:min(ChunkBytes, end-off)]
		if _, err := io.ReadFull(r, data); err != nil {
			return err
		}
		switch key := s.key(off / ChunkBytes); {
		case bytes.Equal(data, zeroChunk[:]):
			buffer.Return()
			continue
		case b.Inlines(len(data)):
			b.Put(key, data)
			buffer.Return()
		default:
			if err := l.enqueue(bufferedChunk{key, buffer, len(data)}); err != nil {
				return err
			}
		}
		s.Stored += int64(len(data))
	}
	return nil
}

func (l *Loader) enqueue(c bufferedChunk) error {
	if l.chunks == nil {
		chunks := make(chan bufferedChunk, loadQueue)
		for range min(runtime.NumCPU(), 8) {
			l.workers.Go(func() { l.work(chunks) })
		}
		l.chunks = chunks
	}
	l.chunks <- c
	return l.failure(nil)
}

func (l *Loader) work(chunks <-chan bufferedChunk) {
	b := l.engine.NewBatch()
	b.Unlogged = true
	defer b.Discard()
	for c := range chunks {
		err := l.failure(nil)
		if err == nil {
			err = l.engine.MakeRoom()
		}
		if err == nil {
			err = b.Store(c.key, c.data())
		}
		c.buffer.Return()
		if err == nil {
			err = l.engine.Commit(b)
		}
		_ = l.failure(err)
	}
}

// failure records err if it is the first error, and returns the first.
func (l *Loader) failure(err error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err = err
	}
	return l.err
}

// Wait returns once all large chunks so far are committed, or one has failed.
func (l *Loader) Wait() error {
	if l.chunks != nil {
		close(l.chunks)
		l.chunks = nil
		l.workers.Wait()
	}
	return l.failure(nil)
}
