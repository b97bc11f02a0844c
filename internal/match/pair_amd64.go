package match

// skipToPair returns an n such that no i < n has both a[i] == x and b[i] == y. It may stop short of
// the first such i. a and b must have the same length.
//
//go:noescape
func skipToPair(a, b []byte, x, y byte) int
