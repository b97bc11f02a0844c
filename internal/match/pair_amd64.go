package match

// skipToPair returns a number of places at none of which a has x and b has y. It
// may stop short of the first such place. The two have one length.
//
//go:noescape
func skipToPair(a, b []byte, x, y byte) int
