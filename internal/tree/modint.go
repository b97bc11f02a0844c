package tree

import (
	"math/bits"
)

// A residue is a number modulo a Mersenne prime.
type modInt uint64

const modulus = 1<<61 - 1

func (a modInt) plus(b modInt) modInt {
	a += b
	if a >= modulus {
		a -= modulus
	}
	return a
}

func (a modInt) minus(b modInt) modInt { return a.plus(modulus - b) }

func (a modInt) times(b modInt) modInt {
	hi, lo := bits.Mul64(uint64(a), uint64(b))
	return modInt(hi<<3 | lo>>61).plus(modInt(lo & modulus))
}

func (a modInt) power(n uint64) modInt {
	result := modInt(1)
	for ; n > 0; n, a = n>>1, a.times(a) {
		if n&1 == 1 {
			result = result.times(a)
		}
	}
	return result
}
