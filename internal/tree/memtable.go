package tree

import (
	"bytes"
	"sync"

	"github.com/osierfs/osier/internal/space"
)

const (
	// A table is full at this many range messages, which bounds the cost of
	// applying it, or this many GOTOs, which bounds the hops of a read.
	maxRangeMessages = 1024
	maxGotos         = 64
	// extentsPerTable is how many times its own size a table may refer to in
	// extents. What they overwrite is not freed until the table is applied.
	extentsPerMemtable = 32
	// chainPatches is the least number of patches between two folds of a key.
	chainPatches = 32
)

// A Memtable is the buffer above the root: the newest messages, in memory. One
// goroutine adds to it, while any number read the TableViews taken from it.
type Memtable struct {
	keys           skiplist
	history        []*rangeMessage // oldest first
	spans          *spanTree
	gotos          int
	extents        []space.Ref
	extentBytes    int
	changed        bool
	sortedSegments func() []segment
}

// Each message for a key is a version record: these words, then the message.
const (
	versionPrevious = iota // the version before
	versionUnder           // the newest version that is not folded into this one
	versionCredit          // how many more patches may pile up before a fold
	versionLength
	versionWords
)

// NewMemtable returns an empty Memtable.
func NewMemtable() *Memtable {
	t := &Memtable{}
	t.keys.init()
	t.sortedSegments = sync.OnceValue(t.segments)
	return t
}

// Sort does the sorting for a table that no longer changes, so that a Writer need not.
func (t *Memtable) Sort() { t.sortedSegments() }

// Empty reports whether nothing has been added.
func (t *Memtable) Empty() bool { return !t.changed }

// Bytes returns the memory that the table takes, which is more than it will as runs.
func (t *Memtable) Bytes() int { return t.keys.usedBytes }

// Extents returns the slots that the table has pinned.
func (t *Memtable) Extents() []space.Ref { return t.extents }

// Full reports whether the table has reached a size of limitBytes, or another bound.
func (t *Memtable) Full(limitBytes int) bool {
	return t.keys.usedBytes >= limitBytes || t.extentBytes >= extentsPerMemtable*limitBytes ||
		len(t.history) >= maxRangeMessages || t.gotos >= maxGotos
}

// Add adds the changes of a valid batch, of which it keeps no part. The table takes
// over a pin for each mention of an extent, and for each of the other slots given.
func (t *Memtable) Add(b Batch, pinned ...space.Ref) {
	t.extents = append(t.extents, pinned...)
	for c := range b.changes {
		t.changed = true
		switch c.tag {
		case tagPoint:
			t.addPoint(c.first, c.second)
		case tagRangeTombstone:
			t.addRange(&rangeMessage{Range: Range{bytes.Clone(c.first), bytes.Clone(c.second)}})
		case tagGoto:
			t.gotos++
			t.addRange(&rangeMessage{Range: PrefixRange(bytes.Clone(c.second)), isGoto: true, source: bytes.Clone(c.first)})
		}
	}
}

func (t *Memtable) addPoint(key []byte, m Message) {
	if extent := m.Extent(); !extent.IsZero() {
		t.extents = append(t.extents, extent)
		t.extentBytes += int(extent.Size)
	}
	newest := t.keys.insert(key).word(keyNewest)
	previous := address(newest.Load())
	under, credit := previous, uint32(chainPatches)
	if !m.final() && previous != 0 {
		credit = t.keys.record(previous).word(versionCredit).Load() - 1
		if credit == 0 {
			// Fold, so that reads stay short. No read can start between
			// versions that are all newer than the last range message.
			var floor address
			if len(t.history) > 0 {
				floor = t.history[len(t.history)-1].at
			}
			var chain []Message
			chain, under = t.chain([]Message{m}, previous, floor)
			m = fold(chain)
			credit = uint32(chainPatches + len(m)/128)
		}
	}
	at := t.keys.allocate(4*versionWords + len(m))
	v := t.keys.record(at)
	v.set(versionPrevious, uint32(previous))
	v.set(versionUnder, uint32(under))
	v.set(versionCredit, credit)
	v.set(versionLength, uint32(len(m)))
	copy(v.tail(versionWords, len(m)), m)
	newest.Store(uint32(at))
}

func (t *Memtable) addRange(m *rangeMessage) {
	m.at, m.before = t.keys.next, t.spans
	t.spans, t.history = t.spans.with(m), append(t.history, m)
}

// versionBefore returns the newest of v and its predecessors that is older than end.
func (t *Memtable) versionBefore(v, end address) address {
	for v >= end {
		v = t.keys.record(v).address(versionPrevious)
	}
	return v
}

// chain appends the messages from version v back to floor, or to a final one.
// It also returns the first version that it left out.
func (t *Memtable) chain(chain []Message, v, floor address) ([]Message, address) {
	for v != 0 && v >= floor && !endsInFinal(chain) {
		r := t.keys.record(v)
		chain = append(chain, r.tail(versionWords, int(r.word(versionLength).Load())))
		v = r.address(versionUnder)
	}
	return chain, v
}

func endsInFinal(chain []Message) bool { return len(chain) > 0 && chain[len(chain)-1].final() }
