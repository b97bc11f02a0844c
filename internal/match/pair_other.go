//go:build !amd64

package match

import "bytes"

// skipToPair returns a number of places at none of which a has x and b has y. It
// may stop short of the first such place. The two have one length.
func skipToPair(a, _ []byte, x, _ byte) int {
	if i := bytes.IndexByte(a, x); i >= 0 {
		return i
	}
	return len(a)
}
