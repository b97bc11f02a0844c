package tree

import "github.com/osierfs/osier/internal/wire"

// A patch overwrites part of a value without knowing the rest. Where the value
// is shorter, or absent, it grows with zeros.
type patch struct {
	offset int
	data   []byte
}

func (p patch) end() int { return p.offset + len(p.data) }

// patches is a list of patches in order, none empty and no two touching:
//
//	offset | length | data | offset | length | data ...
type patches []byte

func appendPatch(b []byte, offset int, data []byte) []byte {
	if len(data) == 0 {
		return b
	}
	return wire.AppendBytes(wire.AppendInt(b, offset), data)
}

// next splits off the first patch. It has no data if there is none.
func (ps patches) next() (patch, patches) {
	r := wire.NewReader(ps)
	p := patch{r.Bounded(MaxValueBytes), r.Bytes()}
	return p, r.Rest()
}

func (ps patches) all(yield func(patch) bool) {
	for len(ps) > 0 {
		var p patch
		if p, ps = ps.next(); !yield(p) {
			return
		}
	}
}

func (ps patches) end() (end int) {
	for p := range ps.all {
		end = p.end()
	}
	return end
}

func (ps patches) valid() bool {
	end := -1
	for p := range ps.all {
		if len(p.data) == 0 || p.offset <= end || p.end() > MaxValueBytes {
			return false
		}
		end = p.end()
	}
	return true
}

// appendOver appends the list that does what older and then ps do.
func (ps patches) appendOver(b []byte, older patches) []byte {
	lists := [2]patches{older, ps}
	for len(lists[0])+len(lists[1]) > 0 {
		start := MaxValueBytes
		for _, list := range lists {
			if p, _ := list.next(); len(list) > 0 {
				start = min(start, p.offset)
			}
		}
		// Take from both lists for as long as their patches touch.
		from, end := lists, start
		for grew := true; grew; {
			grew = false
			for i, list := range lists {
				if p, rest := list.next(); len(list) > 0 && p.offset <= end {
					lists[i], end, grew = rest, max(end, p.end()), true
				}
			}
		}
		b = wire.AppendInt(wire.AppendInt(b, start), end-start)
		at := len(b) - start
		b = append(b, make([]byte, end-start)...)
		for i, list := range from {
			for p := range list[:len(list)-len(lists[i])].all {
				copy(b[at+p.offset:], p.data)
			}
		}
	}
	return b
}
