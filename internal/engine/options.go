package engine

import (
	"log/slog"
	"time"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// Options configure an Engine. Users choose only some of them, through Settings;
// tests shrink the rest, to make a tall tree of little data.
type Options struct {
	// Kind says what the keys mean. A store of another kind is refused, unless this is empty.
	Kind string
	// Features are those that a store may use. One that uses any other is refused.
	Features Features
	Tree     tree.Config
	// Codec compresses new blocks.
	Codec space.Codec
	// MemtableBytes is the size at which the active memtable is frozen.
	MemtableBytes int
	// LogBytes is the size of the log in a new store.
	LogBytes int
	// SyncDelay bounds how long a commit stays unsynced.
	SyncDelay time.Duration
	// MaintenanceDelay is how long after a commit Maintain runs in the background.
	MaintenanceDelay time.Duration
	// CapBytes, if set, bounds what the store takes of the host's disk.
	CapBytes int64
	// Salvage opens a store whose log is damaged, without the commits from the damage on. Unless
	// ReadOnly is set they are dropped for good, and reference counts and parity are rebuilt too.
	Salvage bool
	// ReadOnly writes nothing at all. Any log is replayed in memory.
	ReadOnly bool
	// Log receives failures that happen in the background. It may be nil.
	Log *slog.Logger
}

// DefaultOptions returns the options for real stores.
func DefaultOptions(kind string) Options {
	return Options{
		Kind: kind, Features: knownFeatures, Tree: tree.DefaultConfig(), Codec: space.MinLZ,
		MemtableBytes: 8 << 20, LogBytes: 32 << 20,
		SyncDelay: 800 * time.Millisecond, MaintenanceDelay: 5 * time.Second,
	}
}
