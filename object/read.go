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
	return r, n.blame(err)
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
		var info Info
		on := true
		step := func() error {
			on, move = move(), c.Next
			if !on {
				return c.Err()
			}
			n := name{bucket, string(c.Key()[len(bucket)+2:])}
			r, err := readRecord(v, n, c.Value())
			if err == nil {
				info = r.info(n.key)
			}
			return err
		}
		err := cmp.Or(checkBucket(bucket), s.gate.Do(func() error { return findBucket(v, bucket) }))
		for err == nil {
			if err = s.gate.Do(step); err == nil && (!on || !yield(info, nil)) {
				return
			}
		}
		yield(Info{}, blameBucket(bucket, err))
	}
}

// wholeBytes is the size up to which an object is read when it is opened.
const wholeBytes = 4 * content.ChunkBytes

// A Reader reads an object as it was when it was opened. It must be closed.
type Reader struct {
	store  *Store
	name   name
	record *record
	gate   engine.Gate
	view   engine.View // unless data is the whole object

	mu     sync.Mutex
	data   []byte // the latest chunk that was read in part
	dataAt int64

	section   *io.SectionReader
	sectionMu sync.Mutex
}

// Open opens an object for reading. However long that takes, it stops no writer,
// and keeps no space from being freed but what the store holds now.
func (s *Store) Open(bucket, key string) (*Reader, error) {
	r := &Reader{store: s, name: name{bucket, key}}
	err := s.gate.Do(func() error {
		v := s.engine.View()
		err := r.load(v)
		v.Close()
		if err != nil || r.whole() {
			return err
		}
		r.view = s.engine.LongView()
		if err = r.load(r.view); err != nil || r.whole() {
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

func (r *Reader) whole() bool { return r.record.Length <= wholeBytes }

func (r *Reader) load(v engine.View) (err error) {
	if r.record, err = findObject(v, r.name); err != nil || !r.whole() {
		return err
	}
	r.data = make([]byte, r.record.Length)
	return r.name.blame(r.record.Read(v, r.data, 0))
}

// Info describes the object.
func (r *Reader) Info() Info { return r.record.info(r.name.key) }

// Close waits for the reads in progress, and ends the Reader.
func (r *Reader) Close() error {
	return r.gate.Shut(func() error {
		if !r.whole() {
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
		return 0, r.name.blame(err)
	case n < len(p):
		return n, io.EOF
	}
	return n, nil
}

func (r *Reader) fill(p []byte, offset int64) error {
	if len(p) >= content.ChunkBytes && !r.whole() {
		return r.record.Read(r.view, p, offset)
	}
	// Small reads in a row must not each decompress the same chunk.
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(p) > 0 {
		if offset < r.dataAt || offset >= r.dataAt+int64(len(r.data)) {
			r.data, r.dataAt = append(r.data[:0], make([]byte, content.ChunkBytes)...), offset-offset%content.ChunkBytes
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
