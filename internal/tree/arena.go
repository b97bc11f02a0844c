package tree

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"
)

const (
	chunkBits  = 18
	chunkBytes = 1 << chunkBits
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

// set is for a word that no reader can reach yet.
func (r record) set(i int, value uint32) { binary.NativeEndian.PutUint32(r[4*i:], value) }

func (r record) tail(words, n int) []byte { return r[4*words : 4*words+n : 4*words+n] }
