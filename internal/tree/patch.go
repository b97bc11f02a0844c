package tree

import "github.com/osierfs/osier/internal/wire"

// A patch overwrites part of a value without reading the rest: it is a blind write, which the
// BetrFS papers call an upsert. Where the value is too short, or absent, it grows with zeros.
type patch struct {
	offset int
	data   []byte
}

func (p patch) end() int { return p.offset + len(p.data) }

// patches is an encoded list of patches. They are in order of offset, none is empty, and no two
// overlap or touch. Offsets and lengths are varints.
//
//	│ offset │ length │ data │ offset │ length │ data │ …
type patches []byte

func appendPatch(b []byte, offset int, data []byte) []byte {
	if len(data) == 0 {
		return b
	}
	return wire.AppendBytes(wire.AppendInt(b, offset), data)
}

// next returns the first patch and the rest of the list. If the list is empty or malformed, the
// patch has no data.
func (ps patches) next() (patch, patches) {
	r := wire.NewReader(ps)
	p := patch{offset: r.Bounded(MaxValueBytes), data: r.Bytes()}
	return p, r.Rest()
}

func (ps patches) all(yield func(patch) bool) {
	for len(ps) > 0 {
		var p patch
		p, ps = ps.next()
		if !yield(p) {
			return
		}
	}
}

// end returns the offset at which the last patch ends, or zero.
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

// appendOver appends to b the list that has the effect of older followed by ps. Patches that
// overlap or touch become one.
func (ps patches) appendOver(b []byte, older patches) []byte {
	lists := [2]patches{older, ps} // what is left of each
	for len(lists[0])+len(lists[1]) > 0 {
		// Each turn appends one patch, which starts at the lowest offset that is left.
		start := MaxValueBytes
		for _, list := range lists {
			p, _ := list.next()
			if len(list) > 0 {
				start = min(start, p.offset)
			}
		}
		// Take from both lists for as long as their patches touch.
		from := lists
		end := start
		for grew := true; grew; {
			grew = false
			for i, list := range lists {
				if p, rest := list.next(); len(list) > 0 && p.offset <= end {
					lists[i] = rest
					end = max(end, p.end())
					grew = true
				}
			}
		}
		b = wire.AppendInt(wire.AppendInt(b, start), end-start)
		at := len(b) - start
		b = append(b, make([]byte, end-start)...)
		// Copy in the patches that were taken, the older list first, so that the newer one wins.
		for i, list := range from {
			for p := range list[:len(list)-len(lists[i])].all {
				copy(b[at+p.offset:], p.data)
			}
		}
	}
	return b
}
