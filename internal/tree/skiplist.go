package tree

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

const (
	maxLevels = 12
	// The low levelBits of a key's shape word are its number of levels.
	levelBits = 4
	levelMask = 1<<levelBits - 1
)

// Each key has a record in the arena. These constants index its words.
//
//	│ newest │ shape │ older │ link at level 0 │ … at each further level │ key… │
const (
	keyNewest = iota // the address of the key's newest version
	keyShape         // the key's length << levelBits | its number of levels
	keyOlder         // the address of the key that was added just before this one
	keyLinks         // the address of the next key in order, at level 0
)

// A skiplist is the set of a memtable's keys, for one writer and any number of readers.
//
// It is built lazily. Most memtables are never scanned, and one sort costs far less than a skiplist
// search for each insertion. So the writer only adds a key to the hash index, and the first reader
// that needs the keys in order links them (linkUpTo).
type skiplist struct {
	arena  // The head of the list is at address zero.
	index  hashIndex
	newest atomic.Uint32 // the address of the key that was added last

	linking sync.Mutex    // held by the reader that is linking keys; guards finger
	linked  atomic.Uint32 // the address of the newest linked key; all older keys are linked too
	// finger is the place, at each level, where the last key was linked. Keys are linked in sorted
	// order, so the next one often belongs right after it.
	finger [maxLevels]address
}

func (l *skiplist) init() {
	l.allocate(wordBytes * (keyLinks + maxLevels))
	l.index.init()
}

func (r record) key() []byte {
	shape := int(r.word(keyShape).Load())
	return r.tail(keyLinks+shape&levelMask, shape>>levelBits)
}

// search returns the last linked key before key, or the head, and the linked key after that one, or
// zero. If path is not nil, search fills it with the last key before key at each level.
func (l *skiplist) search(key []byte, path *[maxLevels]address) (before, after address) {
	for level := maxLevels - 1; level >= 0; level-- {
		known := after // The level above has shown that this one is not before key.
		for {
			after = l.record(before).address(keyLinks + level)
			if after == 0 || after == known || bytes.Compare(l.record(after).key(), key) >= 0 {
				break
			}
			before = after
		}
		if path != nil {
			path[level] = before
		}
	}
	return before, after
}

// lastBelow returns the last linked key below the upper bound hi, or zero.
func (l *skiplist) lastBelow(hi []byte) (last address) {
	if len(hi) > 0 {
		last, _ = l.search(hi, nil)
		return last
	}
	for level := maxLevels - 1; level >= 0; level-- {
		for {
			next := l.record(last).address(keyLinks + level)
			if next == 0 {
				break
			}
			last = next
		}
	}
	return last
}

// insert returns the record of key. If the key is new, insert adds it to the hash index but does
// not link it.
func (l *skiplist) insert(key []byte) record {
	hash := hashKey(key)
	if r := l.find(key, hash); r != nil {
		return r
	}
	// A quarter of the keys at each level reach the next.
	levels := min(1+bits.TrailingZeros32(rand.Uint32())/2, maxLevels)
	at := l.allocate(wordBytes*(keyLinks+levels) + len(key))
	r := l.record(at)
	r.set(keyShape, uint32(len(key)<<levelBits|levels))
	r.set(keyOlder, l.newest.Load())
	copy(r.key(), key)
	l.newest.Store(uint32(at))
	l.index.add(hash, at)
	return r
}

// linkUpTo makes sure that every key with an address below end is linked. Other readers may be
// walking the list meanwhile, so each key's own link is set before the link to it.
func (l *skiplist) linkUpTo(end address) {
	if linked := l.linked.Load(); address(linked) >= end || linked == l.newest.Load() {
		return
	}
	l.linking.Lock()
	defer l.linking.Unlock()
	newest := l.newest.Load()
	for _, k := range l.sorted(address(l.linked.Load()), address(newest)) {
		r := l.record(k.at)
		if !l.followsFinger(r.key()) {
			l.search(r.key(), &l.finger)
		}
		for level := range int(r.address(keyShape) & levelMask) {
			link := l.record(l.finger[level]).word(keyLinks + level)
			r.set(keyLinks+level, link.Load())
			link.Store(uint32(k.at))
			l.finger[level] = k.at
		}
	}
	l.linked.Store(newest)
}

// followsFinger reports whether key belongs right after the key that was linked last, so that no
// search is needed.
func (l *skiplist) followsFinger(key []byte) bool {
	last := l.record(l.finger[0])
	next := last.address(keyLinks)
	return bytes.Compare(last.key(), key) < 0 && (next == 0 || bytes.Compare(key, l.record(next).key()) < 0)
}
