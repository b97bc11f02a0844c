package object

import (
	"fmt"
	"time"

	"github.com/osierfs/osier/internal/engine"
)

// A commit is a transaction being carried out.
type commit struct {
	store *Store
	view  engine.View // the store as it was before the transaction
	batch *engine.Batch
	now   time.Time

	// changed has the records that are yet to go in the batch, so that each is written once however
	// many steps change it. A deleted object's is nil.
	changed map[name]*record
	// bucketsChanged says that the batch has changes to buckets, and so to objects that are not in changed.
	bucketsChanged bool
}

// commit runs the transaction's steps on one batch, and commits that. It does not sync.
func (tx *Tx) commit() error {
	s := tx.store
	// Room is made first, since an open view keeps dead slots from being freed.
	if !tx.adds {
		s.engine.MakeRoomToRemove()
	} else if err := s.engine.MakeRoomFor(tx.bytes); err != nil {
		return err
	}
	s.commits.Lock()
	defer s.commits.Unlock()
	c := &commit{store: s, view: s.engine.View(), batch: s.engine.NewBatch(), now: time.Now(), changed: map[name]*record{}}
	defer c.view.Close()
	defer c.batch.Discard()
	for _, step := range tx.steps {
		if err := step(c); err != nil {
			return err
		}
	}
	if err := c.putRecords(); err != nil {
		return err
	}
	if err := s.engine.Commit(c.batch); err != nil {
		return err
	}
	tx.uploads = nil // They are objects now, and must not be abandoned.
	return nil
}

// viewFor returns a view that has all changes so far to an object's data.
func (c *commit) viewFor(n name) engine.View {
	if _, changed := c.changed[n]; changed || c.bucketsChanged {
		return c.view.After(c.batch)
	}
	return c.view
}

// find returns an object's record as the steps so far have left it, or nil if there is no such object.
func (c *commit) find(n name) (*record, error) {
	if r, changed := c.changed[n]; changed {
		return r, nil
	}
	return findRecord(c.viewFor(n), n)
}

// change notes an object's new record, and returns it.
func (c *commit) change(n name, r *record) *record {
	c.changed[n] = r
	return r
}

// replace makes an empty object in place of an old one, which may be nil.
func (c *commit) replace(n name, old *record) *record {
	if old != nil {
		old.Clear(c.batch)
	}
	r := &record{modified: c.now, attrs: map[string]string{}}
	r.Prefix = n.dataPrefix()
	return c.change(n, r)
}

func (c *commit) write(n name, r *record, data []byte, offset int64) error {
	if len(data) == 0 {
		return nil
	}
	if err := checkSize(offset + int64(len(data))); err != nil {
		return err
	}
	// The writer reads only chunks that it has not yet written to, so a view of the batch so far is right for it.
	w := &c.store.writer
	w.Reset(c.store.engine, c.batch, r.Stream)
	w.SetView(func() engine.View { return c.viewFor(n) })
	_, err := w.WriteAt(data, offset)
	w.Flush()
	c.change(n, r)
	r.Stream, r.modified = w.Stream, c.now
	return err
}

// putRecords moves the changed records into the batch.
func (c *commit) putRecords() error {
	for n, r := range c.changed {
		if r == nil {
			c.batch.Delete(n.recordKey(), len(n.key))
			continue
		}
		size := 0
		for attr, value := range r.attrs {
			size += len(attr) + len(value)
		}
		if size > MaxAttrBytes {
			return n.wrapError(fmt.Errorf("%w: attributes of %d bytes, where %d is the most", ErrTooLarge, size, MaxAttrBytes))
		}
		c.batch.Put(n.recordKey(), r.encode())
	}
	clear(c.changed)
	return nil
}
