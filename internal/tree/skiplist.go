package tree

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

const maxLevels = 12

// A skiplist is a set of keys, for one writer and any number of readers. Each
// key's record has these words, then a link for each of its levels, then the key.
//
// Most tables are never scanned, and one sort costs far less than a search for each key.
// So the writer only adds keys to the index, and the first reader to need order links them.
const (
	keyNewest = iota // the key's newest version
	keyShape         // length << 4 | levels
	keyOlder         // the key that was added before
	keyLinks
)

type skiplist struct {
	arena  // The head is at address zero.
	index  hashIndex
	newest atomic.Uint32 // the key that was added last

	linking sync.Mutex
	linked  atomic.Uint32 // the newest key that is linked, as all older ones are
	// finger is where the last key was linked, at each level. The next often belongs right behind it.
	finger [maxLevels]address
}

func (l *skiplist) init() {
	l.allocate(4 * (keyLinks + maxLevels))
	l.index.init()
}

func (r record) key() []byte {
	shape := int(r.word(keyShape).Load())
	return r.tail(keyLinks+shape&15, shape>>4)
}

// search returns the last record before key, which may be the head, and the one
// after it. It fills in path, if there is one, with the last before key at each level.
func (l *skiplist) search(key []byte, path *[maxLevels]address) (before, after address) {
	for level := maxLevels - 1; level >= 0; level-- {
		known := after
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

// lastBelow returns the last record under the upper bound hi, or zero.
func (l *skiplist) lastBelow(hi []byte) (last address) {
	if len(hi) > 0 {
		last, _ = l.search(hi, nil)
		return last
	}
	for level := maxLevels - 1; level >= 0; level-- {
		for next := l.record(last).address(keyLinks + level); next != 0; next = l.record(last).address(keyLinks + level) {
			last = next
		}
	}
	return last
}

// insert returns the record of key, which it adds if need be.
func (l *skiplist) insert(key []byte) record {
	hash := hashKey(key)
	if r := l.find(key, hash); r != nil {
		return r
	}
	levels := min(1+bits.TrailingZeros32(rand.Uint32())/2, maxLevels)
	at := l.allocate(4*(keyLinks+levels) + len(key))
	r := l.record(at)
	r.set(keyShape, uint32(len(key)<<4|levels))
	r.set(keyOlder, l.newest.Load())
	copy(r.key(), key)
	l.newest.Store(uint32(at))
	l.index.add(hash, at)
	return r
}

// order links every key that is older than end.
func (l *skiplist) order(end address) {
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
		for level := range int(r.address(keyShape) & 15) {
			link := l.record(l.finger[level]).word(keyLinks + level)
			r.set(keyLinks+level, link.Load())
			link.Store(uint32(k.at))
			l.finger[level] = k.at
		}
	}
	l.linked.Store(newest)
}

func (l *skiplist) followsFinger(key []byte) bool {
	last := l.record(l.finger[0])
	next := last.address(keyLinks)
	return bytes.Compare(last.key(), key) < 0 && (next == 0 || bytes.Compare(key, l.record(next).key()) < 0)
}
