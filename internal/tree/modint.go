package tree

import (
	"math/bits"
)

// A modInt is an integer modulo the Mersenne prime 2^61 - 1. Fingerprints are computed in this
// field.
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
	// 2^61 is 1 in this field, so the product's bits from 61 up are simply added to the lower ones.
	return modInt(hi<<3 | lo>>61).plus(modInt(lo & modulus))
}

func (a modInt) power(n uint64) modInt {
	result := modInt(1)
	for ; n > 0; n >>= 1 {
		if n&1 == 1 {
			result = result.times(a)
		}
		a = a.times(a)
	}
	return result
}
