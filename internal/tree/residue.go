package tree

import (
	"math/bits"
)

// A residue is a number modulo a Mersenne prime.
type residue uint64

const modulus = 1<<61 - 1

func (a residue) plus(b residue) residue {
	a += b
	if a >= modulus {
		a -= modulus
	}
	return a
}

func (a residue) minus(b residue) residue { return a.plus(modulus - b) }

func (a residue) times(b residue) residue {
	hi, lo := bits.Mul64(uint64(a), uint64(b))
	return residue(hi<<3 | lo>>61).plus(residue(lo & modulus))
}

func (a residue) power(n uint64) residue {
	result := residue(1)
	for ; n > 0; n, a = n>>1, a.times(a) {
		if n&1 == 1 {
			result = result.times(a)
		}
	}
	return result
}
