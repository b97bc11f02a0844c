//go:build !amd64

package match

import "bytes"

// skipToPair returns an n such that no i < n has both a[i] == x and b[i] == y. It may stop short of
// the first such i. a and b must have the same length.
func skipToPair(a, _ []byte, x, _ byte) int {
	if i := bytes.IndexByte(a, x); i >= 0 {
		return i
	}
	return len(a)
}
