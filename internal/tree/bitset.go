package tree

import "math/bits"

// A bitset is a set of positions in a run, with a bit for each message. Its methods take a stretch of
// positions, from the first up to but not including the last.
type bitset []uint64

func newBitset(r *run) bitset { return make(bitset, (r.total.count+63)/64) }

// eachWord visits the words that a stretch touches, each with a mask of the stretch's bits.
func (b bitset) eachWord(from, to int, visit func(word *uint64, mask uint64)) {
	for to = min(to, 64*len(b)); from < to; {
		n := min(to-from, 64-from%64)
		visit(&b[from/64], ^uint64(0)>>(64-n)<<(from%64))
		from += n
	}
}

func (b bitset) add(from, to int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { *word |= mask })
}

func (b bitset) remove(from, to int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { *word &^= mask })
}

func (b bitset) count(from, to int) (n int) {
	b.eachWord(from, to, func(word *uint64, mask uint64) { n += bits.OnesCount64(*word & mask) })
	return n
}

func (b bitset) size() int { return b.count(0, 64*len(b)) }

func (b bitset) has(position int) bool { return b.count(position, position+1) > 0 }
