package tree

import (
	"bytes"
	"sync/atomic"
)

// A hashIndex finds a memtable's keys by their hash, with linear probing. Most reads of a memtable
// miss, and most writes are to a few hot keys. Neither needs the keys in order, so neither has to
// search the skiplist. One goroutine adds, and readers take no lock.
//
// A bucket is zero if it is empty, and otherwise:
//
//	│ high 32 bits of the key's hash │ address of the key's record │
type hashIndex struct {
	buckets atomic.Pointer[[]atomic.Uint64] // a power of two of them, at most half in use
	keys    int
}

// A hashIndex starts with initialBuckets, and grows by a factor of bucketGrowth.
const (
	initialBuckets = 64
	bucketGrowth   = 4
)

// find returns the record of key, or nil. The hash must be hashKey(key).
func (l *skiplist) find(key []byte, hash uint64) record {
	buckets := *l.index.buckets.Load()
	for i := hash >> 32; ; i++ {
		bucket := buckets[i&uint64(len(buckets)-1)].Load()
		if bucket == 0 {
			return nil
		}
		if bucket>>32 == hash>>32 {
			if r := l.record(address(bucket)); bytes.Equal(r.key(), key) {
				return r
			}
		}
	}
}

func (x *hashIndex) init() { x.buckets.Store(new(make([]atomic.Uint64, initialBuckets))) }

// add records the address of a key that is not in the index yet.
func (x *hashIndex) add(hash uint64, at address) {
	buckets := *x.buckets.Load()
	x.keys++
	if 2*x.keys > len(buckets) {
		// A reader may still be probing the old buckets. Those have every key that its view can
		// see.
		grown := make([]atomic.Uint64, bucketGrowth*len(buckets))
		for i := range buckets {
			if bucket := buckets[i].Load(); bucket != 0 {
				fill(grown, bucket)
			}
		}
		x.buckets.Store(&grown)
		buckets = grown
	}
	fill(buckets, hash>>32<<32|uint64(at))
}

// fill stores a value in the first empty bucket from the place that its hash gives.
func fill(buckets []atomic.Uint64, bucket uint64) {
	mask := uint64(len(buckets) - 1)
	i := bucket >> 32
	for buckets[i&mask].Load() != 0 {
		i++
	}
	buckets[i&mask].Store(bucket)
}
