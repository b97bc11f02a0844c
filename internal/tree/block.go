package tree

import (
	"bytes"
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

func decodeBlock(data []byte) (*block, error) {
	r := wire.NewReader(data)
	b := &block{starts: make([]uint32, 2*r.Count()+1)}
	end := 0
	for i := 1; i < len(b.starts); i++ {
		end += r.Bounded(len(data) - end)
		b.starts[i] = uint32(end)
	}
	b.data = r.Take(end)
	r.Require(b.len() > 0)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	for i := range b.len() {
		if !b.entry(i).message.valid() {
			return nil, wire.ErrMalformed
		}
	}
	return b, nil
}

func (b *block) len() int         { return len(b.starts) / 2 }
func (b *block) memoryBytes() int { return len(b.data) + len(b.data)/8 + 4*len(b.starts) }

func (b *block) field(i int) []byte { return b.data[b.starts[i]:b.starts[i+1]:b.starts[i+1]] }
func (b *block) entry(i int) entry  { return entry{b.field(i), b.field(b.len() + i)} }

// search returns the number of keys before key.
func (b *block) search(key []byte) int {
	return sort.Search(b.len(), func(i int) bool { return bytes.Compare(b.field(i), key) >= 0 })
}
