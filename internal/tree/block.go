package tree

import (
	"bytes"
	"slices"
	"sort"

	"github.com/osierfs/osier/internal/wire"
)

// An entry is a key and its message. The zero entry is none.
type entry struct {
	key     []byte
	message Message
}

// A block is the part of a run that is read, verified and cached as one. Keys
// and messages lie apart (PAX), which helps both searching and compression:
//
//	count | each key's length | each message's length | keys | messages
type block struct {
	data   []byte
	starts []uint32 // of each key, of each message, and then the end
}

func appendBlock(b []byte, entries []entry, lift int) []byte {
	b = wire.AppendInt(b, len(entries))
	for _, e := range entries {
		b = wire.AppendInt(b, len(e.key)-lift)
	}
	for _, e := range entries {
		b = wire.AppendInt(b, len(e.message))
	}
	for _, e := range entries {
		b = append(b, e.key[lift:]...)
	}
	for _, e := range entries {
		b = append(b, e.message...)
	}
	return b
}

// decode sets b to what data holds, in b's own memory if that is enough.
func (b *block) decode(data []byte) error {
	r := wire.NewReader(data)
	count := r.Count()
	b.starts = slices.Grow(b.starts[:0], 2*count+1)[:2*count+1]
	b.data = r.Take(r.Offsets(b.starts))
	if count == 0 || r.Finish() != nil {
		return wire.ErrMalformed
	}
	for i := count; i < 2*count; i++ {
		if !Message(b.field(i)).valid() {
			return wire.ErrMalformed
		}
	}
	return nil
}

func (b *block) len() int         { return len(b.starts) / 2 }
func (b *block) memoryBytes() int { return len(b.data) + len(b.data)/8 + 4*len(b.starts) }

func (b *block) field(i int) []byte { return b.data[b.starts[i]:b.starts[i+1]:b.starts[i+1]] }
func (b *block) entry(i int) entry  { return entry{b.field(i), b.field(b.len() + i)} }

// find returns the message for key, or nil, and the number of keys before it.
func (b *block) find(key []byte) (Message, int) {
	i := b.search(key)
	if i < b.len() && bytes.Equal(b.field(i), key) {
		return b.entry(i).message, i
	}
	return nil, i
}

// search returns the number of keys before key.
func (b *block) search(key []byte) int {
	return sort.Search(b.len(), func(i int) bool { return bytes.Compare(b.field(i), key) >= 0 })
}
