package engine

import (
	"github.com/osierfs/osier/internal/tree"
)

// Findings are what is wrong with a store, as far as the engine can tell.
type Findings struct {
	tree.Findings
	// Repaired lists damage that lost nothing, because the other superblock or parity made up for it.
	Repaired []string
	// Unclosed says that the store had to be recovered.
	Unclosed bool
}

// Check reads all that the store holds, and verifies every checksum, invariant and
// reference count. It calls progress with the size of each slot that it has read.
func (e *Engine) Check(progress func(bytes int64)) Findings {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	// Only a read-only engine's memtables are checked. A writable one's keep changing,
	// and their extents were written moments ago.
	var memtables []*tree.Memtable
	if e.options.ReadOnly {
		memtables = append(memtables, e.active)
		for _, frozen := range e.frozen {
			memtables = append(memtables, frozen.memtable)
		}
	}
	found := Findings{Findings: e.writer.Check(memtables, progress), Unclosed: e.recovered}
	found.Repaired = e.repairs.list() // after the check, which may have repaired more
	if e.logDamage != nil {
		found.Faults = append(found.Faults, e.logDamage)
	}
	return found
}
