package tree

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// abbreviate returns the first eight bytes of a key, padded with zeros. Where those
// of two keys differ, they are in the order of the keys.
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

// A sortKey stands for a key of a skiplist, by the part of it that is being compared.
type sortKey struct {
	word   uint64
	at     address
	length uint32
}

// sorted returns, in order, the keys that were added after one and up to another.
func (l *skiplist) sorted(after, upTo address) (keys []sortKey) {
	for at := upTo; at > after; at = l.record(at).address(keyOlder) {
		keys = append(keys, sortKey{at: at})
	}
	slices.Reverse(keys) // They often come in order.
	l.sortFrom(keys, 0)
	return keys
}

// sortFrom sorts keys whose first bytes are alike, eight bytes at a time. So most
// comparisons touch no key, however long the prefixes that they share.
func (l *skiplist) sortFrom(keys []sortKey, alike int) {
	longest := 0
	for i, k := range keys {
		key := l.record(k.at).key()
		keys[i].word, keys[i].length, longest = abbreviate(key[min(alike, len(key)):]), uint32(len(key)), max(longest, len(key))
	}
	if longest <= alike { // They differ only in the zeros at their ends.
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
