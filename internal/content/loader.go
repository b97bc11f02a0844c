package content

import (
	"bytes"
	"io"
	"runtime"
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// loadQueue is how many chunks may wait for a Loader's workers. A full queue is the
	// back-pressure on Load.
	loadQueue = 64
	// maxLoadWorkers bounds those workers on a machine with many cores.
	maxLoadWorkers = 8
)

// A Loader stores new streams in bulk. Its workers compress and write large chunks on several
// cores, and commit them in no particular order and without the log, so they are durable only after
// a checkpoint. A Writer cannot work that way, because a crash must leave a prefix of its writes.
type Loader struct {
	engine  *engine.Engine
	chunks  chan bufferedChunk // nil while there are no workers
	workers sync.WaitGroup

	mu  sync.Mutex
	err error // the first failure of any worker; guarded by mu
}

// NewLoader returns a Loader for use by one goroutine. The caller must call Wait when it is done,
// which stops the workers.
func NewLoader(e *engine.Engine) *Loader { return &Loader{engine: e} }

var zeroChunk [ChunkBytes]byte

// Load reads the stream's bytes from off up to end from r. That range must be a hole, and off must
// be the start of a chunk. Large chunks go to the workers, a small last chunk goes in b, and chunks
// of zeros stay holes. Load updates s.Stored, but not s.Length.
func (l *Loader) Load(b *engine.Batch, s *Stream, r io.Reader, off, end int64) error {
	for ; off < end; off += ChunkBytes {
		buffer := TakeBuffer()
		data := buffer[:min(ChunkBytes, end-off)]
		if _, err := io.ReadFull(r, data); err != nil {
			return err
		}
		key := s.key(off / ChunkBytes)
		switch {
		case bytes.Equal(data, zeroChunk[:]):
			buffer.Return()
			continue
		case b.Inlines(len(data)):
			b.Put(key, data)
			buffer.Return()
		default:
			if err := l.enqueue(bufferedChunk{key: key, buffer: buffer, length: len(data)}); err != nil {
				return err
			}
		}
		s.Stored += int64(len(data))
	}
	return nil
}

// enqueue hands a chunk to the workers, and starts them if need be. It returns any earlier failure.
func (l *Loader) enqueue(c bufferedChunk) error {
	if l.chunks == nil {
		chunks := make(chan bufferedChunk, loadQueue)
		for range min(runtime.NumCPU(), maxLoadWorkers) {
			l.workers.Go(func() { l.work(chunks) })
		}
		l.chunks = chunks
	}
	l.chunks <- c
	return l.failure()
}

// work stores and commits chunks until the channel is closed. After a failure it goes on receiving
// them, so that Load never blocks for good.
func (l *Loader) work(chunks <-chan bufferedChunk) {
	b := l.engine.NewBatch()
	b.Unlogged = true
	defer b.Discard()
	for c := range chunks {
		err := l.store(b, c)
		c.buffer.Return()
		if err == nil {
			err = l.engine.Commit(b)
		}
		if err != nil {
			l.fail(err)
		}
	}
}

// store writes a chunk and adds it to b, unless the Loader has failed.
func (l *Loader) store(b *engine.Batch, c bufferedChunk) error {
	if err := l.failure(); err != nil {
		return err
	}
	if err := l.engine.MakeRoom(); err != nil {
		return err
	}
	return b.Store(c.key, c.data())
}

// fail records err, if it is the first failure.
func (l *Loader) fail(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err = err
	}
}

// failure returns the first failure, or nil.
func (l *Loader) failure() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Wait waits for the workers to finish, and returns the first failure. If there was none, all large
// chunks so far are committed. The Loader can be used again afterwards.
func (l *Loader) Wait() error {
	if l.chunks != nil {
		close(l.chunks)
		l.chunks = nil
		l.workers.Wait()
	}
	return l.failure()
}
