package object

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"maps"
)

// A Tx gathers the changes of one transaction. They are made in order, each seeing
// those before it, once the function given to [Store.Update] has returned. So its
// methods report only bad arguments, and failures to read or store the data of a Put; all
// other errors come from Update. Any error makes Update fail, so they need not each be checked.
type Tx struct {
	store   *Store
	steps   []func(c *commit) error
	uploads []*upload
	bytes   int   // of memory that the steps hold
	adds    bool  // the transaction may take space, so a full store must refuse it
	err     error // the first that a method has returned
}

// Update makes the changes that gather lists, all at once and durably, unless it
// returns an error. Nothing is locked while gather runs, however much it streams.
func (s *Store) Update(gather func(tx *Tx) error) error {
	tx := &Tx{store: s}
	defer tx.end()
	if err := gather(tx); err != nil {
		return err
	}
	if tx.err != nil {
		return tx.err
	}
	return s.gate.Do(func() error {
		if err := tx.commit(); err != nil {
			return err
		}
		return s.engine.Sync()
	})
}

// end deletes the uploads that were not committed, and makes any later use of tx fail.
func (tx *Tx) end() {
	for _, u := range tx.uploads {
		u.abandon()
	}
	tx.steps, tx.uploads = nil, nil
	tx.err = fmt.Errorf("%w: the transaction is over", fs.ErrClosed)
}

// add appends a step that holds so many bytes of memory. If the caller has found its arguments
// invalid, the transaction fails with that error instead.
func (tx *Tx) add(invalid error, bytes int, step func(c *commit) error) error {
	const stepBytes = 256 // about what a step takes besides its arguments
	tx.bytes += bytes + stepBytes
	if invalid == nil && tx.bytes > MaxTxBytes {
		invalid = fmt.Errorf("%w: a transaction of more than %d bytes", ErrTooLarge, MaxTxBytes)
	}
	tx.err = cmp.Or(tx.err, invalid)
	if tx.err == nil {
		tx.steps = append(tx.steps, step)
	}
	return tx.err
}

// edit adds a step that changes an object. The step gets the object's record, or nil if there is no such object.
func (tx *Tx) edit(n name, invalid error, bytes int, step func(c *commit, r *record) error) error {
	return tx.add(cmp.Or(n.check(), invalid), bytes+3*len(n.key), func(c *commit) error {
		r, err := c.find(n)
		if err == nil {
			err = step(c, r)
		}
		return n.wrapError(err)
	})
}

// Require makes the transaction fail if check does. It is called at its place among
// the changes, with nil if the object is not there, while other transactions wait.
// So it can make a change conditional, but it must not start a transaction itself.
func (tx *Tx) Require(bucket, key string, check func(info *Info) error) error {
	return tx.edit(name{bucket, key}, nil, 0, func(_ *commit, r *record) error {
		if r == nil {
			return check(nil)
		}
		info := r.info(key)
		info.Attrs = maps.Clone(info.Attrs)
		return check(&info)
	})
}

// Put makes an object of all that data holds, without attributes, in place of any
// other with its key. It reads data now, in bounded memory.
func (tx *Tx) Put(bucket, key string, data io.Reader) error {
	return tx.put(name{bucket, key}, func(u *upload) error { return u.fill(data) })
}

// put has fill stream data to an upload now, and adds a step that makes the upload the object.
func (tx *Tx) put(n name, fill func(u *upload) error) error {
	if err := cmp.Or(tx.err, n.check()); err != nil {
		return tx.add(err, 0, nil)
	}
	u := tx.store.newUpload()
	tx.uploads = append(tx.uploads, u)
	tx.adds = true
	err := n.wrapError(fill(u))
	return tx.edit(n, err, u.batch.Bytes(), func(c *commit, r *record) error {
		u.moveTo(c.batch, &c.replace(n, r).Stream)
		return nil
	})
}

// WriteAt writes a copy of data at an offset, without reading what is there. An
// object that is shorter grows with zeros, and one that is not there is made.
func (tx *Tx) WriteAt(bucket, key string, data []byte, offset int64) error {
	return tx.write(name{bucket, key}, checkSize(offset), data, func(*record) int64 { return offset })
}

// Append is [Tx.WriteAt] at the end of the object.
func (tx *Tx) Append(bucket, key string, data []byte) error {
	return tx.write(name{bucket, key}, nil, data, func(r *record) int64 { return r.Length })
}

func (tx *Tx) write(n name, invalid error, data []byte, offset func(*record) int64) error {
	tx.adds = true
	if tx.bytes+len(data) <= MaxTxBytes { // Otherwise edit refuses it, and a copy would be wasted.
		data = bytes.Clone(data)
	}
	return tx.edit(n, invalid, len(data), func(c *commit, r *record) error {
		if r == nil {
			r = c.replace(n, nil)
		}
		return c.write(n, r, data, offset(r))
	})
}

var errObjectTooLarge = fmt.Errorf("%w: an object of more than %d bytes", ErrTooLarge, int64(MaxObjectBytes))

func checkSize(size int64) error {
	switch {
	case size < 0:
		return fmt.Errorf("%w: an offset or a size of %d", fs.ErrInvalid, size)
	case size > MaxObjectBytes:
		return errObjectTooLarge
	}
	return nil
}

// Truncate sets the size of an object, which must be there. Zeros that this adds take no space.
func (tx *Tx) Truncate(bucket, key string, size int64) error {
	n := name{bucket, key}
	return tx.edit(n, checkSize(size), 0, func(c *commit, r *record) error {
		if r == nil {
			return ErrNotFound
		}
		view := c.viewFor(n)
		c.change(n, r).modified = c.now
		return r.Truncate(view, c.batch, size)
	})
}

// SetAttr sets an attribute of an object, which must be there.
func (tx *Tx) SetAttr(bucket, key, attr, value string) error {
	tx.adds = true
	return tx.editAttrs(name{bucket, key}, len(attr)+len(value), func(attrs map[string]string) { attrs[attr] = value })
}

// DeleteAttr removes an attribute, if it is set, from an object, which must be there.
func (tx *Tx) DeleteAttr(bucket, key, attr string) error {
	return tx.editAttrs(name{bucket, key}, len(attr), func(attrs map[string]string) { delete(attrs, attr) })
}

func (tx *Tx) editAttrs(n name, bytes int, edit func(attrs map[string]string)) error {
	return tx.edit(n, nil, bytes, func(c *commit, r *record) error {
		if r == nil {
			return ErrNotFound
		}
		edit(c.change(n, r).attrs)
		return nil
	})
}

// Delete removes an object, if it is there.
func (tx *Tx) Delete(bucket, key string) error {
	n := name{bucket, key}
	return tx.edit(n, nil, 0, func(c *commit, r *record) error {
		if r != nil {
			r.Clear(c.batch)
			c.change(n, nil)
		}
		return nil
	})
}

// Clone makes an object a copy of another, with its attributes, in place of any other
// with its key. The two share their data until they differ.
func (tx *Tx) Clone(srcBucket, srcKey, dstBucket, dstKey string) error {
	src, dst := name{srcBucket, srcKey}, name{dstBucket, dstKey}
	tx.adds = true
	return tx.edit(dst, src.check(), len(srcKey), func(c *commit, old *record) error {
		from, err := c.find(src)
		if err == nil && from == nil {
			err = ErrNotFound
		}
		if err != nil || src == dst {
			return src.wrapError(err)
		}
		view := c.viewFor(src)
		to := c.replace(dst, old)
		to.attrs = maps.Clone(from.attrs)
		return to.Share(view, c.batch, 0, &from.Stream, 0, from.Length)
	})
}
