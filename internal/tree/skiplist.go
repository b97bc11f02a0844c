package tree

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
	"unsafe"
)

const (
	chunkBits  = 18
	chunkBytes = 1 << chunkBits
	maxLevels  = 12
)

// An address is a place in an arena. Later allocations have higher addresses,
// so an address is also a moment in a table's history. Zero is none.
type address uint32

// An arena is memory without pointers, in chunks that never move. One goroutine
// allocates; any may read what an atomic store has published.
type arena struct {
	chunks    atomic.Pointer[[][]byte]
	next      address
	usedBytes int
}

func (a *arena) allocate(n int) address {
	n = (n + 3) &^ 3
	a.usedBytes += n
	var chunks [][]byte
	if p := a.chunks.Load(); p != nil {
		chunks = *p
	}
	if end := len(chunks) << chunkBits; int(a.next)+n > end {
		a.chunks.Store(new(append(chunks, make([]byte, max(n, chunkBytes)))))
		a.next = address(end)
	}
	at := a.next
	a.next += address(min(n, chunkBytes))
	return at
}

// A record is an allocation: 32-bit words, then bytes.
type record []byte

func (a *arena) record(at address) record { return (*a.chunks.Load())[at>>chunkBits][at%chunkBytes:] }

func (r record) word(i int) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r[4*i])) }
func (r record) address(i int) address     { return address(r.word(i).Load()) }

func (r record) tail(words, n int) []byte { return r[4*words : 4*words+n : 4*words+n] }

// A skiplist is a set of keys, for one writer and any number of readers. Each
// key's record has these words, then a link for each of its levels, then the key.
const (
	keyNewest = iota // the key's newest version
	keyShape         // length << 4 | levels
	keyLinks
)

type skiplist struct {
	arena // The head is at address zero.
	index index
	// finger is where the last key went in, at each level. Keys often come in
	// order, and the next then belongs right behind it.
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
	if !l.followsFinger(key) {
		l.search(key, &l.finger)
	}
	levels := min(1+bits.TrailingZeros32(rand.Uint32())/2, maxLevels)
	at := l.allocate(4*(keyLinks+levels) + len(key))
	r := l.record(at)
	r.word(keyShape).Store(uint32(len(key)<<4 | levels))
	copy(r.key(), key)
	for level := range levels {
		link := l.record(l.finger[level]).word(keyLinks + level)
		r.word(keyLinks + level).Store(link.Load())
		link.Store(uint32(at))
		l.finger[level] = at
	}
	l.index.add(hash, at)
	return r
}

func (l *skiplist) followsFinger(key []byte) bool {
	last := l.record(l.finger[0])
	next := last.address(keyLinks)
	return bytes.Compare(last.key(), key) < 0 && (next == 0 || bytes.Compare(key, l.record(next).key()) < 0)
}
