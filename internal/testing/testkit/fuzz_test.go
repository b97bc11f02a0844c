package testkit

import "testing"

var kept []byte

func TestAllocationIsBlamedOnlyIfItRepeats(t *testing.T) {
	const limit = 1 << 20
	first := true
	AtMost(t, "what happens once", allocation(limit, func() {
		if first {
			first, kept = false, make([]byte, 4*limit)
		}
	}), limit)
	if got := allocation(limit, func() { kept = make([]byte, 4*limit) }); got < len(kept) {
		t.Fatalf("%d bytes of %d were counted", got, len(kept))
	}
}
