package object

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/osierfs/osier/internal/engine"
)

// bucketSections are the sections in which a bucket's objects have their keys.
var bucketSections = []byte{recordSection, dataSection}

// editBucket adds a step that changes a bucket. The step's view has all the transaction's changes so far.
func (tx *Tx) editBucket(bucket string, invalid error, step func(c *commit, v engine.View) error) error {
	return tx.add(cmp.Or(checkBucket(bucket), invalid), 0, func(c *commit) error {
		if err := c.putRecords(); err != nil {
			return err
		}
		c.bucketsChanged = true
		return bucketError(bucket, step(c, c.view.After(c.batch)))
	})
}

// bucketError adds a bucket's name to an error, unless that is nil.
func bucketError(bucket string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("bucket %q: %w", bucket, err)
}

// CreateBucket makes an empty bucket, whose name must be new.
func (tx *Tx) CreateBucket(bucket string) error {
	tx.adds = true
	return tx.editBucket(bucket, nil, func(c *commit, v engine.View) error {
		if err := findBucket(v, bucket); !errors.Is(err, ErrNoBucket) {
			return cmp.Or(err, fs.ErrExist)
		}
		c.batch.Put(bucketKey(bucket), binary.AppendVarint(nil, c.now.UnixNano()))
		return nil
	})
}

// CloneBucket makes the bucket dst, whose name must be new, with a copy of each
// object in src. It takes the same time however many they are.
func (tx *Tx) CloneBucket(src, dst string) error {
	invalid := tx.CreateBucket(dst)
	return tx.editBucket(src, invalid, func(c *commit, v engine.View) error {
		for _, section := range bucketSections {
			c.batch.Clone(bucketPrefix(section, src), bucketPrefix(section, dst))
		}
		if src == dst {
			return ErrNoBucket // Creating dst has succeeded, so src did not exist.
		}
		return findBucket(v, src)
	})
}

// ClearBucket removes every object in a bucket, without reading any.
func (tx *Tx) ClearBucket(bucket string) error {
	return tx.editBucket(bucket, nil, func(c *commit, v engine.View) error {
		for _, section := range bucketSections {
			c.batch.DeleteRange(engine.PrefixRange(bucketPrefix(section, bucket)))
		}
		return findBucket(v, bucket)
	})
}

// DeleteBucket removes a bucket, which must be empty.
func (tx *Tx) DeleteBucket(bucket string) error {
	return tx.editBucket(bucket, nil, func(c *commit, v engine.View) error {
		objects := v.Cursor(engine.PrefixRange(bucketPrefix(recordSection, bucket)))
		if objects.First() {
			return ErrNotEmpty
		}
		c.batch.Delete(bucketKey(bucket), 1)
		return cmp.Or(objects.Err(), findBucket(v, bucket))
	})
}

// Buckets returns every bucket, in the byte order of their names.
func (s *Store) Buckets() (all []Bucket, _ error) {
	err := s.gate.Do(func() error {
		v := s.engine.View()
		defer v.Close()
		c := v.Cursor(engine.PrefixRange([]byte{bucketSection}))
		for ok := c.First(); ok; ok = c.Next() {
			value, _ := c.Value().Inline()
			nanos, _ := binary.Varint(value)
			all = append(all, Bucket{string(c.Key()[1:]), time.Unix(0, nanos)})
		}
		return c.Err()
	})
	return all, err
}
