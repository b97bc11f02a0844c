// Package assert states invariants where the code relies on them.
//
// A broken invariant is a bug in Osier. Stopping there is safer than going on to write a
// wrong result to the store, which recovers from a panic as it does from any crash. Nothing
// that damage, a full disk or a caller's input can cause may be asserted: those are errors.
package assert

// That panics unless an invariant holds. It is inlined, so it costs only the comparison.
func That(holds bool, invariant string) {
	if !holds {
		panic("osier: broken invariant: " + invariant)
	}
}
