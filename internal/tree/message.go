package tree

import (
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Message says what becomes of one key. It has the same form in the log, in a
// table and in a run: a kind, and then
//
//	put     the value
//	delete  about how many bytes that frees
//	patch   patches
//	extent  the extent's Ref, which may be zero | patches over it
//
// What a View returns is always a put or an extent.
type Message []byte

const (
	kindPut byte = iota
	kindTombstone
	kindPatch
	kindExtent
)

// final reports whether m makes all older messages for its key irrelevant.
func (m Message) final() bool { return m[0] != kindPatch }

// Inline returns the value, if m holds it whole.
func (m Message) Inline() (value []byte, ok bool) { return m[1:], m[0] == kindPut }

// parts splits a patch or an extent message.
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

// Len returns the length of the value.
func (m Message) Len() int {
	if value, ok := m.Inline(); ok {
		return len(value)
	}
	extent, patched := m.parts()
	return max(int(extent.Length), patched.end())
}

func (m Message) valid() bool {
	if len(m) > 0 && m[0] == kindPut {
		return len(m) <= 1+MaxValueBytes
	}
	return m.decodes()
}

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

// over returns the one message that does what older and then the patch m do.
func (m Message) over(older Message) Message {
	var extent space.Ref
	var under patches
	switch older[0] {
	case kindPatch:
		return patches(m[1:]).appendOver([]byte{kindPatch}, patches(older[1:]))
	case kindExtent:
		extent, under = older.parts()
	case kindPut:
		// As a patch over nothing, a small value stays small however far
		// past its end the next patch lands.
		under = appendPatch(nil, 0, older[1:])
	}
	merged := Message(patches(m[1:]).appendOver(extentMessage(extent), under))
	if _, patched := merged.parts(); extent.IsZero() {
		if first, rest := patched.next(); first.offset == 0 && len(rest) == 0 {
			put := merged[len(merged)-len(first.data)-1:]
			put[0] = kindPut
			return put
		}
	}
	return merged
}

// fold combines the messages for one key, newest first, of which only the last
// may be final. Halving keeps a long chain of patches from costing its square.
func fold(chain []Message) Message {
	switch len(chain) {
	case 0:
		return nil
	case 1:
		return chain[0]
	}
	return fold(chain[:len(chain)/2]).over(fold(chain[len(chain)/2:]))
}

// resolve returns the value that m leaves when nothing is under it, or nil.
func resolve(m Message) Message {
	switch {
	case m == nil || m[0] == kindTombstone:
		return nil
	case m[0] == kindPatch:
		return m.over(Message{kindTombstone})
	}
	return m
}

// ReadValue fills dst, of length m.Len(), with the value that a View returned.
// That View must still be valid.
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
