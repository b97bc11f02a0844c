package tree

import (
	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Message is a point message: it says what becomes of one key's value. It has the same form in
// the log, in a memtable and in a run. The first byte is its kind:
//
//	put        │ 0 │ value                                  │
//	tombstone  │ 1 │ varint: about how many bytes it frees  │
//	patch      │ 2 │ patches, over the older value          │
//	extent     │ 3 │ Ref │ patches, over that extent        │
//
// An extent is a large value that has a slot of its own. Its Ref may be zero, and the patches then
// lie over an empty value. A View returns only puts and extents.
type Message []byte

const (
	kindPut byte = iota
	kindTombstone
	kindPatch
	kindExtent
)

// final reports whether m hides all older messages for its key. Only a patch does not.
func (m Message) final() bool { return m[0] != kindPatch }

// Inline returns the value and true if m is a put, which holds its value whole.
func (m Message) Inline() (value []byte, ok bool) { return m[1:], m[0] == kindPut }

// parts returns the extent and the patches of a patch or an extent message.
func (m Message) parts() (space.Ref, patches) {
	if m[0] == kindPatch {
		return space.Ref{}, patches(m[1:])
	}
	r := wire.NewReader(m[1:])
	extent := space.ReadRef(&r)
	return extent, r.Rest()
}

// Extent returns the extent that m refers to, or the zero Ref.
func (m Message) Extent() space.Ref {
	if m[0] != kindExtent {
		return space.Ref{}
	}
	extent, _ := m.parts()
	return extent
}

// Len returns the length of the value of a put or an extent message.
func (m Message) Len() int {
	if value, ok := m.Inline(); ok {
		return len(value)
	}
	extent, patched := m.parts()
	return max(int(extent.Length), patched.end())
}

// valid reports whether m decodes and keeps to MaxValueBytes. Messages are checked when they are
// committed, replayed or read from a block, and the other methods rely on that.
func (m Message) valid() bool {
	if len(m) > 0 && m[0] == kindPut {
		return len(m) <= 1+MaxValueBytes
	}
	return m.decodes()
}

// decodes is valid for every kind but a put. It stands apart so that valid, which runs for every
// message of every block that is read, can be inlined.
func (m Message) decodes() bool {
	if len(m) == 0 {
		return false
	}
	r := wire.NewReader(m[1:])
	switch m[0] {
	case kindTombstone:
		r.Bounded(MaxValueBytes)
	case kindExtent:
		r.Require(space.ReadRef(&r).Length <= MaxValueBytes)
		fallthrough
	case kindPatch:
		r.Require(patches(r.Rest()).valid())
	default:
		return false
	}
	return r.Finish() == nil
}

func extentMessage(extent space.Ref) Message { return extent.Append([]byte{kindExtent}) }

// over returns the one message that has the effect of older followed by the patch m. It reads no
// extent.
func (m Message) over(older Message) Message {
	assert.That(!m.final(), "only a patch is folded over an older message")
	var extent space.Ref // This and under stay empty if older is a tombstone.
	var under patches
	switch older[0] {
	case kindPatch:
		return patches(m[1:]).appendOver([]byte{kindPatch}, patches(older[1:]))
	case kindExtent:
		extent, under = older.parts()
	case kindPut:
		// Treat the old value as a patch over nothing. A small value then stays small however far
		// past its end the new patch lands, since the gap is not filled in.
		under = appendPatch(nil, 0, older[1:])
	}
	merged := Message(patches(m[1:]).appendOver(extentMessage(extent), under))
	// A single patch at offset zero, over nothing, is a put. Its data ends the message, so the byte
	// before that data can become the kind, and nothing is copied.
	if extent.IsZero() {
		_, patched := merged.parts()
		if first, rest := patched.next(); first.offset == 0 && len(rest) == 0 {
			put := merged[len(merged)-len(first.data)-1:]
			put[0] = kindPut
			return put
		}
	}
	return merged
}

// fold combines a chain of messages for one key into one message, or nil if there are none. The
// chain is newest first, and only its last message may be final. Folding by halves keeps a long
// chain of patches from taking quadratic time.
func fold(chain []Message) Message {
	switch len(chain) {
	case 0:
		return nil
	case 1:
		return chain[0]
	}
	return fold(chain[:len(chain)/2]).over(fold(chain[len(chain)/2:]))
}

// resolve returns the value that m leaves when no older message lies beneath it: a put or an extent
// message, or nil if the key has no value.
func resolve(m Message) Message {
	switch {
	case m == nil || m[0] == kindTombstone:
		return nil
	case m[0] == kindPatch:
		return m.over(Message{kindTombstone})
	}
	return m
}

// ReadValue fills dst, whose length must be m.Len(), with the value of a message that a View
// returned. That View must still be valid, or the extent's slot may have been reused.
func (s *Store) ReadValue(dst []byte, m Message) error {
	if value, ok := m.Inline(); ok {
		copy(dst, value)
		return nil
	}
	extent, patched := m.parts()
	if !extent.IsZero() && !s.readWarm(dst, extent) {
		if err := s.space.ReadInto(dst[:extent.Length], extent); err != nil {
			return err
		}
	}
	clear(dst[extent.Length:])
	for p := range patched.all {
		copy(dst[p.offset:], p.data)
	}
	return nil
}
