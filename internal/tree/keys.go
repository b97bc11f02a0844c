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

// successor returns the first key after all that start with prefix, or nil.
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

// below reports whether key is under the upper bound hi.
func below(key, hi []byte) bool { return len(hi) == 0 || bytes.Compare(key, hi) < 0 }

// compareHi orders two upper bounds.
func compareHi(a, b []byte) int {
	if len(a) == 0 || len(b) == 0 {
		return len(b) - len(a)
	}
	return bytes.Compare(a, b)
}

func commonPrefix(a, b []byte) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// concat joins two keys. The result may alias either, so it is not to be changed.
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

// liftable returns the length of the prefix that every key in r has. That can
// be more than the pivots share: all of ["ab", "ac") starts with "ab".
func (r Range) liftable() int {
	n := commonPrefix(r.Lo, r.Hi)
	if len(r.Hi) > 0 {
		if n == len(r.Lo) || len(r.Hi) != n+1 || r.Hi[n] != r.Lo[n]+1 {
			return n
		}
		n++
	}
	for n < len(r.Lo) && r.Lo[n] == 0xff {
		n++
	}
	return n
}

// translate returns the range that r's keys fill once their first strip bytes,
// which they all share, are replaced with prefix.
func (r Range) translate(strip int, prefix []byte) Range {
	lo := concat(prefix, r.Lo[strip:])
	if len(r.Hi) > strip && bytes.HasPrefix(r.Hi, r.Lo[:strip]) {
		return Range{lo, concat(prefix, r.Hi[strip:])}
	}
	return Range{lo, successor(prefix)}
}

// A ranged is something that has a Range.
type ranged interface{ bounds() Range }

// overlapping returns the bounds of the items that meet r, in a list that is
// sorted and disjoint.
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
