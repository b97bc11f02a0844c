package object

import (
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"sync"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

func findObject(v engine.View, n name) (*record, error) {
	if err := n.check(); err != nil {
		return nil, err
	}
	r, err := findRecord(v, n)
	if err == nil && r == nil {
		err = ErrNotFound
	}
	return r, n.wrapError(err)
}

// Stat describes an object.
func (s *Store) Stat(bucket, key string) (info Info, _ error) {
	err := s.gate.Do(func() error {
		v := s.engine.View()
		defer v.Close()
		r, err := findObject(v, name{bucket, key})
		if err == nil {
			info = r.info(key)
		}
		return err
	})
	return info, err
}

// List yields the objects of a bucket whose keys start with prefix and come after
// the key after, in byte order, as they were when the loop began. The loop may change
// the store, though no space is freed until it ends. An error is the last thing yielded.
func (s *Store) List(bucket, prefix, after string) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		v := s.engine.View()
		defer v.Close()
		c := v.Cursor(engine.PrefixRange(name{bucket, prefix}.recordKey()))
		move := func() bool { return c.Seek(name{bucket, after + "\x00"}.recordKey()) }
		prefixBytes := len(bucketPrefix(recordSection, bucket))
		var info Info
		var valid bool
		step := func() error {
			valid = move()
			move = c.Next
			if !valid {
				return c.Err()
			}
			n := name{bucket, string(c.Key()[prefixBytes:])}
			r, err := readRecord(v, n, c.Value())
			if err == nil {
				info = r.info(n.key)
			}
			return err
		}
		err := cmp.Or(checkBucket(bucket), s.gate.Do(func() error { return findBucket(v, bucket) }))
		for err == nil {
			err = s.gate.Do(step)
			if err == nil && (!valid || !yield(info, nil)) {
				return
			}
		}
		yield(Info{}, bucketError(bucket, err))
	}
}

// An object of up to preloadBytes is read whole when it is opened, and so needs no long view,
// which would have to wait for a flush.
const preloadBytes = 4 * content.ChunkBytes

// A Reader reads an object as it was when it was opened. It must be closed.
type Reader struct {
	store  *Store
	name   name
	record *record
	gate   engine.Gate
	view   engine.View // a long view, unless the object is preloaded

	mu     sync.Mutex
	data   []byte // the whole object if it is preloaded, or else the latest chunk that was read in part
	dataAt int64  // the offset of data in the object

	section   *io.SectionReader
	sectionMu sync.Mutex
}

// Open opens an object for reading. The Reader may stay open for long: it stops no
// writer, and keeps only the data that the store holds now from being freed.
func (s *Store) Open(bucket, key string) (*Reader, error) {
	r := &Reader{store: s, name: name{bucket, key}}
	err := s.gate.Do(func() error {
		v := s.engine.View()
		err := r.load(v)
		v.Close()
		if err != nil || r.preloaded() {
			return err
		}
		// The object may have changed since that view, so it is looked up again.
		r.view = s.engine.LongView()
		if err = r.load(r.view); err != nil || r.preloaded() {
			r.view.Close()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	r.section = io.NewSectionReader(r, 0, r.record.Length)
	return r, nil
}

func (r *Reader) preloaded() bool { return r.record.Length <= preloadBytes }

// load reads the object's record, and preloads a small object.
func (r *Reader) load(v engine.View) (err error) {
	if r.record, err = findObject(v, r.name); err != nil || !r.preloaded() {
		return err
	}
	r.data = make([]byte, r.record.Length)
	return r.name.wrapError(r.record.Read(v, r.data, 0))
}

// Info describes the object.
func (r *Reader) Info() Info { return r.record.info(r.name.key) }

// Close waits for the reads in progress, and ends the Reader.
func (r *Reader) Close() error {
	return r.gate.Shut(func() error {
		if !r.preloaded() {
			r.view.Close()
		}
		return nil
	})
}

// Read implements [io.Reader].
func (r *Reader) Read(p []byte) (int, error) {
	r.sectionMu.Lock()
	defer r.sectionMu.Unlock()
	return r.section.Read(p)
}

// Seek implements [io.Seeker].
func (r *Reader) Seek(offset int64, whence int) (int64, error) {
	r.sectionMu.Lock()
	defer r.sectionMu.Unlock()
	at, err := r.section.Seek(offset, whence)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", fs.ErrInvalid, err)
	}
	return at, nil
}

// ReadAt implements [io.ReaderAt].
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, checkSize(offset)
	}
	n := int(max(0, min(int64(len(p)), r.record.Length-offset)))
	err := r.gate.Do(func() error { return r.store.gate.Do(func() error { return r.fill(p[:n], offset) }) })
	switch {
	case err != nil:
		return 0, r.name.wrapError(err)
	case n < len(p):
		return n, io.EOF
	}
	return n, nil
}

func (r *Reader) fill(p []byte, offset int64) error {
	if len(p) >= content.ChunkBytes && !r.preloaded() {
		return r.record.Read(r.view, p, offset)
	}
	// Small reads in a row must not each decompress the same chunk.
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(p) > 0 {
		if offset < r.dataAt || offset >= r.dataAt+int64(len(r.data)) {
			r.data = append(r.data[:0], make([]byte, content.ChunkBytes)...)
			r.dataAt = offset - offset%content.ChunkBytes
			if err := r.record.Read(r.view, r.data, r.dataAt); err != nil {
				r.data = r.data[:0]
				return err
			}
		}
		n := copy(p, r.data[offset-r.dataAt:])
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}
