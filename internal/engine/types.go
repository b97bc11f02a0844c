package engine

import (
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// These types of the layers below are part of the engine's interface, so that its users need not import those.
type (
	// A Range is the keys from Lo up to but not including Hi. An empty Hi is no bound.
	Range = tree.Range
	// A Value is what a View holds for a key: its bytes, or where to find them.
	Value = tree.Message
	// An Extent is where a large value is.
	Extent = space.Ref
	// A Cursor walks the keys of a View.
	Cursor = tree.Cursor
	// A ScanBuffer holds one part of a long scan, which another core can load.
	ScanBuffer = tree.ScanBuffer
	// A Diff walks the keys whose values differ between two prefixes.
	Diff = tree.Diff
	// A Fingerprint is the same for a prefix and its unchanged clones.
	Fingerprint = tree.Fingerprint
	// A Fingerprinter computes fingerprints in one View.
	Fingerprinter = tree.Fingerprinter
)

// PrefixRange returns the range of the keys that start with prefix.
func PrefixRange(prefix []byte) Range { return tree.PrefixRange(prefix) }

// MaxValueBytes bounds a value, and the end of a patch.
const MaxValueBytes = tree.MaxValueBytes
