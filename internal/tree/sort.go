package tree

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// abbreviate returns the first eight bytes of a key as a number, padded with zeros, like Pebble's
// AbbreviatedKey. If the numbers of two keys differ, they are in the same order as the keys. If
// they are equal, the keys must be compared.
func abbreviate(key []byte) uint64 {
	if len(key) >= 8 {
		return binary.BigEndian.Uint64(key)
	}
	var word uint64
	for i, c := range key {
		word |= uint64(c) << (56 - 8*i)
	}
	return word
}

// A sortKey stands in for a memtable's key during a sort.
type sortKey struct {
	word   uint64  // the eight bytes of the key that are being compared
	at     address // the key's record
	length uint32  // the length of the whole key
}

// sorted returns, in key order, the keys that were added after the one at the address after, up to
// and including the one at upTo.
func (l *skiplist) sorted(after, upTo address) (keys []sortKey) {
	for at := upTo; at > after; at = l.record(at).address(keyOlder) {
		keys = append(keys, sortKey{at: at})
	}
	slices.Reverse(keys) // Keys are often added in order, and sorted input is quickest to sort.
	l.sortFrom(keys, 0)
	return keys
}

// sortFrom sorts keys whose first alike bytes are equal. It sorts by the next eight bytes, and then
// recurses into each set of keys that tie. So a comparison never touches a key, however long the
// prefixes that the keys share.
func (l *skiplist) sortFrom(keys []sortKey, alike int) {
	longest := 0
	for i, k := range keys {
		key := l.record(k.at).key()
		keys[i].word = abbreviate(key[min(alike, len(key)):])
		keys[i].length = uint32(len(key))
		longest = max(longest, len(key))
	}
	if longest <= alike { // The keys differ only in how many zeros they end with.
		slices.SortFunc(keys, func(a, b sortKey) int { return cmp.Compare(a.length, b.length) })
		return
	}
	slices.SortFunc(keys, func(a, b sortKey) int { return cmp.Compare(a.word, b.word) })
	for len(keys) > 0 {
		n := 1
		for n < len(keys) && keys[n].word == keys[0].word {
			n++
		}
		if n > 1 {
			l.sortFrom(keys[:n], alike+8)
		}
		keys = keys[n:]
	}
}
