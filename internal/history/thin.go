package history

import "time"

// density is how closely automatic snapshots cover the past: thinning opens no gap between two of them
// that is longer than its age divided by density. So the latest 2 × density intervals keep every
// snapshot, and each doubling of age after that keeps at most 1.4 × density more.
const density = 10

// thin returns those of one directory's automatic snapshots that are to be deleted.
//
// A snapshot's age counts from when the next one was taken, since until about then it was the
// directory's present state. If it counted from the snapshot's own time, then after an idle night the
// first accident would at once push out the only snapshot that could undo it. The newest has no age.
func thin(automatic Catalog, keep time.Duration, now time.Time) (surplus Catalog) {
	var lastKept *Snapshot
	for i := 0; i+1 < len(automatic); i++ {
		next := automatic[i+1].Time
		age := now.Sub(next)
		if age > keep || lastKept != nil && next.Sub(lastKept.Time) < age/density {
			surplus = append(surplus, automatic[i])
		} else {
			lastKept = &automatic[i]
		}
	}
	return surplus
}
