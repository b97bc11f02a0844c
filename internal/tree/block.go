package tree

import (
	"bytes"
	"slices"
	"sort"

	"github.com/osierfs/osier/internal/wire"
)

// An entry is a key and its message. An iterator returns the zero entry at its end.
type entry struct {
	key     []byte
	message Message
}

// A block is the part of a run that is compressed, checksummed, read and cached as a unit. Its keys
// are stored apart from its messages (the PAX layout), which helps both searching and compression.
// The count and the lengths are varints.
//
//	│ count │ each key's length │ each message's length │ the keys │ the messages │
type block struct {
	data   []byte   // the keys and the messages
	starts []uint32 // the offset in data of each key, then of each message, and then the end
}

// appendBlock encodes entries as a block, without the first lift bytes of each key.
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

// decode sets b to the block in data, which b then aliases, and checks every message. It reuses the
// memory of b.starts if that is large enough.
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

func (b *block) len() int { return len(b.starts) / 2 }

// memoryBytes estimates what the block costs the cache, with an eighth added for overhead.
func (b *block) memoryBytes() int { return len(b.data) + len(b.data)/8 + 4*len(b.starts) }

// field returns key i, or message i-len() if i is len() or more.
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
