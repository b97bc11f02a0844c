package tree

import "github.com/osierfs/osier/internal/space"

const (
	// MaxKeyBytes bounds a key in a Batch. A clone may make longer ones.
	MaxKeyBytes = 128 << 10
	// MaxValueBytes bounds a value, and the end of a patch. A run with such a value and a full
	// buffer of other messages must still fit the largest slot.
	MaxValueBytes = 8 << 20
)

// Config sizes the tree. None of it is part of the format.
type Config struct {
	NodeBytes   int // the size at which a leaf splits, and at which an edge flushes its buffer
	BlockBytes  int // the target size of a block, which is the unit of reading and caching
	InlineBytes int // the largest value that a leaf holds itself; larger ones are extents
	Fanout      int // the most children of a node, at least 4
	CacheBytes  int // the budget of the block cache
}

// DefaultConfig returns the sizes for real stores.
func DefaultConfig() Config {
	return Config{NodeBytes: 1 << 20, BlockBytes: 32 << 10, InlineBytes: 16 << 10, Fanout: 16, CacheBytes: 256 << 20}
}

// tinyBytes is the size up to which copying messages costs no more than keeping a pointer to them.
func (c Config) tinyBytes() int { return max(c.NodeBytes/256, 32) }

// WarmBytes returns how much Store.Warm can read ahead before the cache evicts the first of it.
func (c Config) WarmBytes() int { return c.CacheBytes / probationShare }

// A Store reads nodes, runs and extents from a space, through the block cache. It is safe for
// concurrent use.
type Store struct {
	config Config
	space  *space.Space
	cache  blockCache
	nodes  refCache[node]
	runs   refCache[run]
	warm   map[space.Ref]*warmExtent // extents that were read ahead; guarded by cache.mu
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

// rootNode returns the top node, whose range is all keys. For an empty tree it makes up a node with
// one empty edge.
func (s *Store) rootNode(r Root) (*node, error) {
	if r.node == nil {
		return &node{height: 1, edges: []edge{{}}}, nil
	}
	return s.nodes.load(r.node)
}
