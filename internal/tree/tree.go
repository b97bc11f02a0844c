// Package tree is the lifted Bε-DAG: an ordered map of bytes in which any key
// prefix can be cloned, and any range deleted, at a cost that follows the height.
//
// A node is a short list of edges. An edge is a range of keys between two
// pivots, a buffer of messages for that range, and a child. Buffers and leaves
// are both runs: immutable, sorted and stored apart from the node, so shadowing
// a node copies pointers. On an edge without a child the oldest run is the leaf.
//
//	node ┬ edge [ , f)  run run ──→ node
//	     ├ edge [f, g)  run leaf            a GOTO: its target is further down
//	     ├ edge [g, k)                      a range delete: a GOTO to nothing
//	     └ edge [k,  )  run ──────→ node
//
// Invariants:
//
//   - Stored nodes and runs never change. A View takes no lock to read them.
//   - The edges of a node tile its range, so one search finds the only edge,
//     GOTO or range delete that concerns a key.
//   - Pivots filter: what a run or child holds outside the edge's range is not there.
//   - The prefix common to an edge's range is lifted out of a key on the way down,
//     and each pointer's translation prefix is put in its place.
//   - A child is lower than its parent, so no path is longer than the root's height.
//   - A slot's count is the number of pointers to it from stored nodes, stored
//     runs, the root and the garbage queue. Sharing a subtree counts only its top.
//
// Changes gather in a Memtable. One Writer at a time moves tables into the DAG.
package tree

import "github.com/osierfs/osier/internal/space"

const (
	// MaxKeyBytes bounds a key in a Batch. A clone may make longer ones.
	MaxKeyBytes = 128 << 10
	// MaxValueBytes bounds a value, and the end of a patch.
	// With a full buffer, it must still fit the largest slot.
	MaxValueBytes = 8 << 20
)

// Config sizes the tree. None of it is part of the format.
type Config struct {
	NodeBytes   int // the most that a leaf holds, and what an edge buffers before it flushes
	BlockBytes  int // the unit of reading
	InlineBytes int // the largest value that a leaf holds itself
	Fanout      int // the most children of a node, at least 4
	CacheBytes  int
}

// DefaultConfig returns the sizes for real stores.
func DefaultConfig() Config {
	return Config{NodeBytes: 1 << 20, BlockBytes: 32 << 10, InlineBytes: 16 << 10, Fanout: 16, CacheBytes: 256 << 20}
}

// tinyBytes is so little that to copy it costs no more than to point at it.
func (c Config) tinyBytes() int { return max(c.NodeBytes/256, 32) }

// WarmBytes returns how much can be read ahead before the first of it is evicted.
func (c Config) WarmBytes() int { return c.CacheBytes / probationShare }

// A Store reads nodes, runs and extents from a space, through a cache.
// It is safe for concurrent use.
type Store struct {
	config Config
	space  *space.Space
	cache  blockCache
	nodes  refCache[node]
	runs   refCache[run]
	warm   map[space.Ref]*warmExtent // under the cache's lock
}

// NewStore returns a Store with an empty cache.
func NewStore(s *space.Space, config Config) *Store {
	store := &Store{config: config, space: s, warm: map[space.Ref]*warmExtent{}}
	store.cache.budgetBytes = config.CacheBytes
	store.nodes.init(&store.cache, s, decodeNode)
	store.runs.init(&store.cache, s, decodeRun)
	return store
}

// CachedBytes returns the memory that the cache holds.
func (s *Store) CachedBytes() int { return s.cache.size() }

// A Root is one version of the DAG. The zero Root is empty.
type Root struct{ node *handle[node] }

// rootNode returns the top node, whose range is all keys.
func (s *Store) rootNode(r Root) (*node, error) {
	if r.node == nil {
		return &node{height: 1, edges: []edge{{}}}, nil
	}
	return s.nodes.load(r.node)
}
