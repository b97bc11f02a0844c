package tree

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"
)

const (
	chunkBits  = 18
	chunkBytes = 1 << chunkBits
	wordBytes  = 4
)

// An address is a place in an arena: the index of a chunk, then chunkBits of offset. Later
// allocations have higher addresses, so an address also serves as a sequence number in a memtable's
// history. Zero is the skiplist's head, and otherwise means none.
type address uint32

// An arena is a memtable's memory. Its records refer to each other by address, so the garbage
// collector has no pointers to scan, and its chunks never move. One goroutine allocates. Any
// goroutine may read a record whose address was published by an atomic store.
type arena struct {
	chunks    atomic.Pointer[[][]byte]
	next      address // no higher than any future allocation, and higher than all earlier ones
	usedBytes int
}

// allocate returns the address of n zeroed bytes. An allocation larger than chunkBytes gets a chunk
// of its own, which takes up no more addresses than any other chunk.
func (a *arena) allocate(n int) address {
	n = (n + wordBytes - 1) &^ (wordBytes - 1) // Atomic access needs aligned words.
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

// A record is the arena's memory from the start of an allocation on. An allocation holds some
// 32-bit words and then a tail of bytes.
type record []byte

func (a *arena) record(at address) record { return (*a.chunks.Load())[at>>chunkBits][at%chunkBytes:] }

func (r record) word(i int) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r[wordBytes*i])) }
func (r record) address(i int) address     { return address(r.word(i).Load()) }

// set stores a word without an atomic operation. It is only for a word that no reader can reach
// yet.
func (r record) set(i int, value uint32) { binary.NativeEndian.PutUint32(r[wordBytes*i:], value) }

// tail returns the n bytes that follow the given number of words.
func (r record) tail(words, n int) []byte {
	return r[wordBytes*words : wordBytes*words+n : wordBytes*words+n]
}
