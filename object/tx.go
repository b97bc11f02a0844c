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
// methods report only bad arguments, and failures to take in data; the rest come from
// Update. Any error spoils the transaction, so they need not each be checked.
type Tx struct {
	store   *Store
	steps   []func(c *commit) error
	uploads []*upload
	bytes   int
	adds    bool // so a full store must refuse it
	spoilt  error
}

// Update makes the changes that gather lists, all at once and durably, unless it
// returns an error. Nothing is locked while gather runs, however much it streams.
func (s *Store) Update(gather func(tx *Tx) error) error {
	tx := &Tx{store: s}
	defer tx.end()
	if err := gather(tx); err != nil || tx.spoilt != nil {
		return cmp.Or(err, tx.spoilt)
	}
	return s.gate.Do(func() error {
		if err := tx.commit(); err != nil {
			return err
		}
		return s.engine.Sync()
	})
}

func (tx *Tx) end() {
	for _, u := range tx.uploads {
		u.abandon()
	}
	tx.steps, tx.uploads, tx.spoilt = nil, nil, fmt.Errorf("%w: the transaction is over", fs.ErrClosed)
}

// add lists a step that holds so many bytes, unless there is a complaint.
func (tx *Tx) add(complaint error, bytes int, step func(c *commit) error) error {
	const stepBytes = 256
	tx.bytes += bytes + stepBytes
	if complaint == nil && tx.bytes > MaxTxBytes {
		complaint = fmt.Errorf("%w: a transaction of more than %d bytes", ErrTooLarge, MaxTxBytes)
	}
	if tx.spoilt = cmp.Or(tx.spoilt, complaint); tx.spoilt == nil {
		tx.steps = append(tx.steps, step)
	}
	return tx.spoilt
}

// edit lists a step on an object, whose record is nil if it is not there.
func (tx *Tx) edit(n name, complaint error, bytes int, step func(c *commit, r *record) error) error {
	return tx.add(cmp.Or(n.check(), complaint), bytes+3*len(n.key), func(c *commit) error {
		r, err := c.find(n)
		if err == nil {
			err = step(c, r)
		}
		return n.blame(err)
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

func (tx *Tx) put(n name, fill func(u *upload) error) error {
	if err := cmp.Or(tx.spoilt, n.check()); err != nil {
		return tx.add(err, 0, nil)
	}
	u := tx.store.newUpload()
	tx.uploads, tx.adds = append(tx.uploads, u), true
	err := n.blame(fill(u))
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

func (tx *Tx) write(n name, complaint error, data []byte, offset func(*record) int64) error {
	tx.adds = true
	if tx.bytes+len(data) <= MaxTxBytes {
		data = bytes.Clone(data)
	}
	return tx.edit(n, complaint, len(data), func(c *commit, r *record) error {
		if r == nil {
			r = c.replace(n, nil)
		}
		return c.write(n, r, data, offset(r))
	})
}

func checkSize(size int64) error {
	switch {
	case size < 0:
		return fmt.Errorf("%w: an offset or a size of %d", fs.ErrInvalid, size)
	case size > MaxObjectBytes:
		return fmt.Errorf("%w: an object of more than %d bytes", ErrTooLarge, int64(MaxObjectBytes))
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
			return src.blame(err)
		}
		view, to := c.viewFor(src), c.replace(dst, old)
		to.attrs = maps.Clone(from.attrs)
		return to.Share(view, c.batch, 0, &from.Stream, 0, from.Length)
	})
}
