package tree

import (
	"bytes"
	"sync/atomic"
)

// An index is a hash table of a skiplist's keys, with open addressing. Most reads
// of a table miss, and most writes are to a few hot keys: neither needs order.
// A slot has the high half of a key's hash and its address, or is zero.
type hashIndex struct {
	slots atomic.Pointer[[]atomic.Uint64]
	keys  int
}

// find returns the record of the key with the given hash, or nil.
func (l *skiplist) find(key []byte, hash uint64) record {
	slots := *l.index.slots.Load()
	for i := hash >> 32; ; i++ {
		slot := slots[i&uint64(len(slots)-1)].Load()
		if slot == 0 {
			return nil
		}
		if slot>>32 == hash>>32 {
			if r := l.record(address(slot)); bytes.Equal(r.key(), key) {
				return r
			}
		}
	}
}

func (x *hashIndex) init() { x.slots.Store(new(make([]atomic.Uint64, 64))) }

func (x *hashIndex) add(hash uint64, at address) {
	slots := *x.slots.Load()
	x.keys++
	if 2*x.keys > len(slots) {
		// Readers of the old slots find all that their views can see.
		grown := make([]atomic.Uint64, 4*len(slots))
		for i := range slots {
			if slot := slots[i].Load(); slot != 0 {
				fill(grown, slot)
			}
		}
		x.slots.Store(&grown)
		slots = grown
	}
	fill(slots, hash>>32<<32|uint64(at))
}

func fill(slots []atomic.Uint64, slot uint64) {
	i, mask := slot>>32, uint64(len(slots)-1)
	for slots[i&mask].Load() != 0 {
		i++
	}
	slots[i&mask].Store(slot)
}
