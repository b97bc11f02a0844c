package engine

import (
	"maps"
	"slices"
	"sync"
)

// A mendList remembers damage that was made up for.
type mendList struct {
	mu      sync.Mutex
	reports map[string]bool
}

func (e *Engine) noteMended(damage error) {
	const maxReports = 1000
	m := &e.mended
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.reports) < maxReports && !m.reports[damage.Error()] {
		m.reports[damage.Error()] = true
		e.options.Log.Warn("made up for damage; nothing is lost, but the disk may be failing", "cause", damage)
	}
}

func (m *mendList) list() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.reports))
}
