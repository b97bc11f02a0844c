package tree

import (
	"bytes"
	"slices"
	"sort"
)

// A Range is the keys from Lo up to but not including Hi. An empty Hi is no bound.
type Range struct{ Lo, Hi []byte }

// PrefixRange returns the range of the keys that start with prefix.
func PrefixRange(prefix []byte) Range { return Range{prefix, successor(prefix)} }

// successor returns the first key after all keys that start with prefix. If there is none it
// returns nil, which as an upper bound means no bound.
func successor(prefix []byte) []byte {
	for n := len(prefix); n > 0; n-- {
		if prefix[n-1] != 0xff {
			next := bytes.Clone(prefix[:n])
			next[n-1]++
			return next
		}
	}
	return nil
}

// below reports whether key is less than the upper bound hi. An empty hi is no bound.
func below(key, hi []byte) bool { return len(hi) == 0 || bytes.Compare(key, hi) < 0 }

// compareHi orders two upper bounds, of which an empty one is the greatest.
func compareHi(a, b []byte) int {
	if len(a) == 0 || len(b) == 0 {
		return len(b) - len(a)
	}
	return bytes.Compare(a, b)
}

// commonPrefix returns the length of the longest prefix that a and b share.
func commonPrefix(a, b []byte) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// concat joins two keys. The result may alias either, so the caller must not change it.
func concat(a, b []byte) []byte {
	switch {
	case len(a) == 0:
		return b
	case len(b) == 0:
		return a
	}
	return slices.Concat(a, b)
}

func (r Range) bounds() Range { return r }

func (r Range) empty() bool { return !below(r.Lo, r.Hi) }

func (r Range) contains(key []byte) bool { return bytes.Compare(r.Lo, key) <= 0 && below(key, r.Hi) }

// covers reports whether o lies wholly within r.
func (r Range) covers(o Range) bool {
	return bytes.Compare(r.Lo, o.Lo) <= 0 && compareHi(o.Hi, r.Hi) <= 0
}

func (r Range) intersect(o Range) Range {
	if bytes.Compare(o.Lo, r.Lo) > 0 {
		r.Lo = o.Lo
	}
	if compareHi(o.Hi, r.Hi) < 0 {
		r.Hi = o.Hi
	}
	return r
}

// noKeys is an empty range. The zero Range is all keys.
var noKeys = Range{[]byte{0}, []byte{0}}

// widen returns the smallest range that covers both r and o, either of which may be empty.
func (r Range) widen(o Range) Range {
	switch {
	case o.empty():
		return r
	case r.empty():
		return o
	}
	if bytes.Compare(o.Lo, r.Lo) < 0 {
		r.Lo = o.Lo
	}
	if compareHi(o.Hi, r.Hi) > 0 {
		r.Hi = o.Hi
	}
	return r
}

// liftable returns the length of the prefix that every key in r has, which is what an edge lifts
// out of its keys. It can be more than the pivots share: every key in ["ab", "ac") starts with
// "ab". The result is not stored, so this rule is part of the format.
func (r Range) liftable() int {
	n := commonPrefix(r.Lo, r.Hi)
	if len(r.Hi) > 0 {
		// The next byte is shared too only if Hi is the successor of Lo[:n+1].
		if n == len(r.Lo) || len(r.Hi) != n+1 || r.Hi[n] != r.Lo[n]+1 {
			return n
		}
		n++
	}
	// From here on only Lo limits the keys. No byte is greater than 0xff, so where Lo has that
	// byte, every key does.
	for n < len(r.Lo) && r.Lo[n] == 0xff {
		n++
	}
	return n
}

// translate returns r with the first strip bytes of its keys replaced with prefix. All keys in r
// must share those bytes.
func (r Range) translate(strip int, prefix []byte) Range {
	lo := concat(prefix, r.Lo[strip:])
	if len(r.Hi) > strip && bytes.HasPrefix(r.Hi, r.Lo[:strip]) {
		return Range{lo, concat(prefix, r.Hi[strip:])}
	}
	// The range reaches to the end of the old prefix, so it reaches to the end of the new one.
	return Range{lo, successor(prefix)}
}

// A ranged is a Range, or a struct that embeds one.
type ranged interface{ bounds() Range }

// overlapping returns the indexes for which list[from:to] is the items that overlap r. The items
// must be sorted and disjoint.
func overlapping[T ranged](list []T, r Range) (from, to int) {
	from = sort.Search(len(list), func(i int) bool { return below(r.Lo, list[i].bounds().Hi) })
	to = sort.Search(len(list), func(i int) bool { return !below(list[i].bounds().Lo, r.Hi) })
	return from, to
}

// union sorts ranges and joins those that overlap or touch, in place.
func union(ranges []Range) []Range {
	slices.SortFunc(ranges, func(a, b Range) int { return bytes.Compare(a.Lo, b.Lo) })
	joined := ranges[:0]
	for _, r := range ranges {
		last := len(joined) - 1
		switch {
		case last < 0 || len(joined[last].Hi) > 0 && bytes.Compare(joined[last].Hi, r.Lo) < 0:
			joined = append(joined, r)
		case compareHi(r.Hi, joined[last].Hi) > 0:
			joined[last].Hi = r.Hi
		}
	}
	return joined
}

// complement returns the ranges of all keys that are in none of some sorted, disjoint ranges.
func complement(ranges []Range) (gaps []Range) {
	var lo []byte
	for _, r := range ranges {
		if bytes.Compare(lo, r.Lo) < 0 {
			gaps = append(gaps, Range{lo, r.Lo})
		}
		if len(r.Hi) == 0 {
			return gaps
		}
		lo = r.Hi
	}
	return append(gaps, Range{Lo: lo})
}
