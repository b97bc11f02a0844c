package check

import (
	"bytes"
	"math"
	"slices"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// fewKeys is the number of keys that cost no more to read than it costs to learn whether they
// have been read before.
const fewKeys = 128

// sums are the totals for a set of keys.
type sums struct {
	keys, bytes uint64
	counts      vfs.SubtreeCounts // what the entries among the keys add to their directory's
	subdirs     uint32
	badExtents  bool // a value is in an extent that the engine found damaged
	unreadable  bool // some keys could not be read, so the totals fall short
}

func (s sums) plus(o sums) sums {
	return sums{
		keys:       s.keys + o.keys,
		bytes:      s.bytes + o.bytes,
		counts:     s.counts.Plus(o.counts),
		subdirs:    s.subdirs + o.subdirs,
		badExtents: s.badExtents || o.badExtents,
		unreadable: s.unreadable || o.unreadable,
	}
}

// A rangeID identifies the keys under some prefixes by what they hold, not by where they are.
// It is the same for a clone as for its source.
type rangeID struct {
	entries      bool // the keys are summed as a directory's entries, not as plain keys
	fingerprints [vfs.DescendantPrefixCount]engine.Fingerprint
}

// sumKey returns the sums of one key, which counts for the given bytes.
func (v *verifier) sumKey(value engine.Value, bytes int) sums {
	v.keysRead++
	return sums{keys: 1, bytes: uint64(bytes), badExtents: v.findings.BadExtents[value.Extent()]}
}

func valueBytes(_ []byte, value engine.Value) int { return value.Len() }

// sumRange reads and sums every key in a range. size says how many bytes each counts for.
func (v *verifier) sumRange(keys engine.Range, size func(key []byte, value engine.Value) int) (s sums) {
	c := v.view.Cursor(keys)
	for ok := c.First(); ok; ok = c.Next() {
		s = s.plus(v.sumKey(c.Value(), size(c.Key(), c.Value())))
	}
	s.unreadable = c.Err() != nil
	return s
}

// sumPrefix sums the keys under a prefix and the lengths of their values, but reads clones only once.
func (v *verifier) sumPrefix(prefix []byte) sums {
	return v.sumOnce([][]byte{prefix}, func(keys engine.Range) sums { return v.sumRange(keys, valueBytes) })
}

// sumOnce returns what sum would for the keys under the first prefix, without reading again
// what it has read under another path. The result of sum for a key may depend on the keys under
// the other prefixes that go on with the same bytes, and on nothing else.
//
// Clones can make any number of entries from a few stored bytes, so a check cannot visit each.
// sumOnce splits the keys by their next byte, as a trie does, and remembers the sums of each
// part by its fingerprints. In a clone it then descends only into the parts that hold a change.
func (v *verifier) sumOnce(prefixes [][]byte, sum func(keys engine.Range) sums) (s sums) {
	all := engine.PrefixRange(prefixes[0])
	id := rangeID{entries: len(prefixes) > 1}
	for i, prefix := range prefixes {
		var err error
		if id.fingerprints[i], err = v.fingerprinter.Of(prefix); err != nil {
			return sum(all) // It will meet the damage too, and account for it.
		}
	}
	if s, known := v.known[id]; known {
		return s
	}
	sideEffectsBefore := v.sideEffects
	if id.fingerprints[0].Messages <= fewKeys {
		s = sum(all)
	} else {
		s = v.sumByNextByte(prefixes, all, sum)
	}
	if v.sideEffects == sideEffectsBefore {
		v.known[id] = s
	}
	return s
}

// sumByNextByte calls sumOnce for each byte that follows the first prefix in some key. all is
// the range of that prefix.
func (v *verifier) sumByNextByte(prefixes [][]byte, all engine.Range, sum func(keys engine.Range) sums) (s sums) {
	c := v.view.Cursor(all)
	rest := all
	for !v.reportFull() {
		found := c.Seek(rest.Lo)
		if c.Err() != nil {
			return s.plus(sum(rest))
		}
		if !found {
			break
		}
		if bytes.Equal(c.Key(), all.Lo) {
			// The prefix is itself a key, and has no next byte.
			rest.Lo = slices.Concat(all.Lo, []byte{0})
			s = s.plus(sum(engine.Range{Lo: all.Lo, Hi: rest.Lo}))
			continue
		}
		next := c.Key()[len(all.Lo)]
		longer := make([][]byte, len(prefixes))
		for i, prefix := range prefixes {
			longer[i] = slices.Concat(prefix, []byte{next})
		}
		s = s.plus(v.sumOnce(longer, sum))
		if next == math.MaxUint8 {
			break
		}
		rest.Lo = engine.PrefixRange(longer[0]).Hi
	}
	return s
}
