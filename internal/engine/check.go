package engine

import (
	"github.com/osierfs/osier/internal/tree"
)

// Findings are what is wrong with a store, as far as the engine can tell.
type Findings struct {
	tree.Findings
	// Repaired lists damage that lost nothing, because there was a twin or parity.
	Repaired []string
	// Unclosed says that the store had to be recovered.
	Unclosed bool
}

// Check reads all that the store holds, and verifies every checksum, invariant and
// reference count. It tells progress the size of each slot that it has done.
func (e *Engine) Check(progress func(bytes int64)) Findings {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	var tables []*tree.Memtable
	if e.options.ReadOnly { // Otherwise they change, and were written just now.
		tables = append(tables, e.active)
		for _, t := range e.frozen {
			tables = append(tables, t.table)
		}
	}
	found := Findings{Findings: e.writer.Check(tables, progress), Unclosed: e.recovered}
	found.Repaired = e.mended.list()
	if e.logDamage != nil {
		found.Faults = append(found.Faults, e.logDamage)
	}
	return found
}
