package object

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

// The engine's keys are in sections, which their first byte tells apart. A bucket's records and its
// data are each one prefix, so that it is cloned with two GOTOs.
//
//	bucket  b | name, with its time of creation as the value
//	record  r | bucket | 00 | key
//	data    d | bucket | 00 | key, with 00 ff for each 00 | 00 00 | chunk
//	staged  t | number | chunk
const (
	bucketSection = 'b'
	recordSection = 'r'
	dataSection   = 'd'
	stagedSection = 't'
)

func bucketKey(bucket string) []byte { return append([]byte{bucketSection}, bucket...) }

func bucketPrefix(section byte, bucket string) []byte {
	return append(append([]byte{section}, bucket...), 0)
}

func checkBucket(bucket string) error {
	switch {
	case len(bucket) > MaxBucketBytes:
		return fmt.Errorf("%w: a bucket's name of %d bytes, where %d is the most", ErrTooLarge, len(bucket), MaxBucketBytes)
	case bucket == "" || strings.Contains(bucket, "\x00"):
		return fmt.Errorf("%w: %q cannot name a bucket", fs.ErrInvalid, bucket)
	}
	return nil
}

// A name identifies an object.
type name struct{ bucket, key string }

func (n name) check() error {
	switch {
	case len(n.key) > MaxKeyBytes:
		return fmt.Errorf("%w: a key of %d bytes, where %d is the most", ErrTooLarge, len(n.key), MaxKeyBytes)
	case n.key == "":
		return fmt.Errorf("%w: the key is empty", fs.ErrInvalid)
	}
	return checkBucket(n.bucket)
}

// wrapError adds the object's name to an error, unless that is nil.
func (n name) wrapError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("object %q in %q: %w", n.key, n.bucket, err)
}

func (n name) recordKey() []byte { return append(bucketPrefix(recordSection, n.bucket), n.key...) }

// dataPrefix escapes the key and ends it with 00 00, so that no object's prefix starts with another's.
func (n name) dataPrefix() []byte {
	prefix := bucketPrefix(dataSection, n.bucket)
	prefix = append(prefix, strings.ReplaceAll(n.key, "\x00", "\x00\xff")...)
	return append(prefix, 0, 0)
}

// A Bucket describes a bucket.
type Bucket struct {
	Name    string
	Created time.Time
}

// Info describes an object.
type Info struct {
	Key  string
	Size int64
	// Modified is when its data last changed.
	Modified time.Time
	Attrs    map[string]string
}

// A record is what is known of an object besides its data:
//
//	size | stored bytes | nanoseconds since 1970 | for each attribute: name, value
type record struct {
	content.Stream
	modified time.Time
	attrs    map[string]string
}

func (r *record) info(key string) Info {
	return Info{Key: key, Size: r.Length, Modified: r.modified, Attrs: r.attrs}
}

func (r *record) encode() []byte {
	b := wire.AppendInt(nil, int(r.Length))
	b = wire.AppendInt(b, int(r.Stored))
	b = binary.AppendVarint(b, r.modified.UnixNano())
	for _, attr := range slices.Sorted(maps.Keys(r.attrs)) {
		b = wire.AppendBytes(wire.AppendBytes(b, []byte(attr)), []byte(r.attrs[attr]))
	}
	return b
}

func decodeRecord(n name, data []byte) (*record, error) {
	in := wire.NewReader(data)
	r := &record{attrs: map[string]string{}}
	r.Stream = content.Stream{Prefix: n.dataPrefix(), Length: int64(in.Bounded(MaxObjectBytes)), Stored: int64(in.Int())}
	r.modified = time.Unix(0, in.Varint())
	for in.Len() > 0 {
		attr := string(in.Bytes())
		r.attrs[attr] = string(in.Bytes())
	}
	if err := in.Finish(); err != nil {
		return nil, fmt.Errorf("%w: an object's record: %w", ErrDamaged, err)
	}
	return r, nil
}

func readRecord(v engine.View, n name, value engine.Value) (*record, error) {
	data, err := v.Read(value, nil)
	if err != nil {
		return nil, err
	}
	return decodeRecord(n, data)
}

// findRecord returns an object's record. If there is no such object, it returns nil, and ErrNoBucket if the bucket is missing too.
func findRecord(v engine.View, n name) (*record, error) {
	value, err := v.Get(n.recordKey())
	switch {
	case err != nil:
		return nil, err
	case value == nil:
		return nil, findBucket(v, n.bucket)
	}
	return readRecord(v, n, value)
}

func findBucket(v engine.View, bucket string) error {
	value, err := v.Get(bucketKey(bucket))
	if err == nil && value == nil {
		return ErrNoBucket
	}
	return err
}
