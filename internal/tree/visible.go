package tree

import (
	"bytes"
	"slices"
)

// visibleKeys is the set of a node's keys that some paths see: the keys in ranges, except for those
// that are overwritten higher up on all of those paths.
type visibleKeys struct {
	ranges      []Range  // sorted and disjoint
	overwritten [][]byte // sorted, and all within ranges
}

// covers reports whether key is in one of the ranges, overwritten or not.
func (x visibleKeys) covers(key []byte) bool {
	from, _ := overlapping(x.ranges, Range{Lo: key})
	return from < len(x.ranges) && x.ranges[from].contains(key)
}

// sees reports whether key is in the set.
func (x visibleKeys) sees(key []byte) bool {
	_, overwritten := slices.BinarySearchFunc(x.overwritten, key, bytes.Compare)
	return !overwritten && x.covers(key)
}

// join returns the union of two sets. A key stays overwritten only if neither set has it.
func (x visibleKeys) join(y visibleKeys) visibleKeys {
	fromX := slices.DeleteFunc(slices.Clone(x.overwritten), y.sees)
	// Where x covers a key, either x sees it or fromX has it already.
	fromY := slices.DeleteFunc(slices.Clone(y.overwritten), x.covers)
	return visibleKeys{
		ranges:      union(slices.Concat(x.ranges, y.ranges)),
		overwritten: sortedKeys(slices.Concat(fromX, fromY)),
	}
}

// sortedKeys sorts keys and removes duplicates, in place.
func sortedKeys(keys [][]byte) [][]byte {
	slices.SortFunc(keys, bytes.Compare)
	return slices.CompactFunc(keys, bytes.Equal)
}

// hull returns the smallest range that holds the set, which must have a range.
func (x visibleKeys) hull() Range { return Range{x.ranges[0].Lo, x.ranges[len(x.ranges)-1].Hi} }

// size returns the number of items that describe the set.
func (x visibleKeys) size() int { return len(x.ranges) + len(x.overwritten) }

// within returns the part of the set that is in r, in lists of its own.
func (x visibleKeys) within(r Range) (part visibleKeys) {
	if r.empty() {
		return part
	}
	from, to := overlapping(x.ranges, r)
	for _, in := range x.ranges[from:to] {
		part.ranges = append(part.ranges, in.intersect(r))
	}
	first, _ := slices.BinarySearchFunc(x.overwritten, r.Lo, bytes.Compare)
	for _, key := range x.overwritten[first:] {
		if !below(key, r.Hi) {
			break
		}
		part.overwritten = append(part.overwritten, key)
	}
	return part
}

// translate replaces the first strip bytes of every key with prefix, in place. All keys in the set
// must share those bytes.
func (x visibleKeys) translate(strip int, prefix []byte) {
	for i, r := range x.ranges {
		x.ranges[i] = r.translate(strip, prefix)
	}
	for i, key := range x.overwritten {
		x.overwritten[i] = concat(prefix, key[strip:])
	}
}

// A visibleUnion collects the union of many sets. It joins only sets of like size, as a binary
// counter carries, since joining each with the whole union would take quadratic time.
type visibleUnion []visibleKeys

func (u *visibleUnion) add(x visibleKeys) {
	sets := *u
	for len(sets) > 0 && sets[len(sets)-1].size() <= 2*x.size() {
		x = x.join(sets[len(sets)-1])
		sets = sets[:len(sets)-1]
	}
	sets = append(sets, x)
	*u = sets
}

func (u visibleUnion) all() (x visibleKeys) {
	for _, set := range slices.Backward(u) {
		x = x.join(set)
	}
	return x
}

// eachVisibleStretch visits, in order, the stretches of a run's messages whose keys are in a set. A
// stretch is given as positions, from the first up to but not including the last. It reads only
// blocks in which a range ends or an overwritten key may lie.
func (s *Store) eachVisibleStretch(r *run, x visibleKeys, visit func(from, to int)) error {
	overwritten := x.overwritten
	for _, in := range x.ranges {
		from, to, err := s.positions(r, in)
		if err != nil {
			return err
		}
		for ; len(overwritten) > 0 && below(overwritten[0], in.Hi); overwritten = overwritten[1:] {
			if !r.bloom.mayContain(hashKey(overwritten[0])) {
				continue
			}
			m, position, err := s.locate(r, overwritten[0])
			if err != nil {
				return err
			}
			if m != nil {
				visit(from, position)
				from = position + 1
			}
		}
		visit(from, to)
	}
	return nil
}
