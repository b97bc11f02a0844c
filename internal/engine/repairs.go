package engine

import (
	"maps"
	"slices"
	"sync"
)

// A repairLog remembers damage that lost nothing, because the other superblock or
// a slot's parity made up for it. Check reports it.
type repairLog struct {
	mu      sync.Mutex
	reports map[string]bool
}

// noteRepair records and logs each distinct repair once.
func (e *Engine) noteRepair(damage error) {
	const maxReports = 1000
	l := &e.repairs
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.reports) < maxReports && !l.reports[damage.Error()] {
		l.reports[damage.Error()] = true
		e.options.Log.Warn("made up for damage; nothing is lost, but the disk may be failing", "cause", damage)
	}
}

func (l *repairLog) list() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Keys(l.reports))
}
