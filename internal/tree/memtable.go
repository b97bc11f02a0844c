package tree

import (
	"bytes"
	"sync"

	"github.com/osierfs/osier/internal/space"
)

const (
	// A memtable is full at maxRangeMessages, which bounds the cost of flushing it, or at maxGotos,
	// which bounds how often it can redirect one read.
	maxRangeMessages = 1024
	maxGotos         = 64
	// A memtable is also full once it refers to this many times its size limit in extents. The
	// extents that those overwrite cannot be freed until it is flushed.
	extentsPerMemtable = 32
	// A key's patches are folded into one message after chainPatches of them, and one more for each
	// bytesPerPatch that the last fold copied. So reads stay short, and a large value is not copied
	// too often.
	chainPatches  = 32
	bytesPerPatch = 128
)

// A Memtable holds the newest messages in memory. In Bε-tree terms it is a buffer above the root.
// One goroutine at a time adds to it, while any number read the MemtableViews taken from it. Once
// it is frozen, which means that nothing more is added, a Writer flushes it.
//
// No message is ever overwritten. Each key has a list of versions, newest first, and a view ignores
// the versions that were added after it was taken.
type Memtable struct {
	keys        skiplist        // the keys, and in its arena their versions
	history     []*rangeMessage // the range tombstones and GOTOs, oldest first
	spans       *spanTree       // the same messages, by key
	gotos       int             // how many of them are GOTOs
	extents     []space.Ref     // one for each pin that the memtable owns
	extentBytes int             // the stored size of the extents in its messages
	changed     bool            // whether anything has been added
	// sortedSegments calls segments once, and remembers the result.
	sortedSegments func() []segment
}

// Each point message is a version record in the arena. These constants index its words.
//
//	│ previous │ under │ credit │ length │ message… │
const (
	versionPrevious = iota // the address of the key's version before this one
	versionUnder           // the address of the newest version that is not folded into this one
	versionCredit          // how many more patches may follow before a fold
	versionLength          // the length of the message
	versionWords           // the number of words
)

// NewMemtable returns an empty Memtable.
func NewMemtable() *Memtable {
	t := &Memtable{}
	t.keys.init()
	t.sortedSegments = sync.OnceValue(t.segments)
	return t
}

// Sort sorts a frozen memtable for its flush. Calling it on another goroutine takes that work off
// the Writer, which otherwise does it in Apply.
func (t *Memtable) Sort() { t.sortedSegments() }

// Empty reports whether nothing has been added.
func (t *Memtable) Empty() bool { return !t.changed }

// Bytes returns the memory that the memtable's keys and versions take, which is more than they will
// take as runs.
func (t *Memtable) Bytes() int { return t.keys.usedBytes }

// Extents returns the slots that the memtable has pinned, once for each pin.
func (t *Memtable) Extents() []space.Ref { return t.extents }

// Full reports whether the memtable should be frozen: it has reached limitBytes, or its bound on
// extents, range messages or GOTOs.
func (t *Memtable) Full(limitBytes int) bool {
	return t.keys.usedBytes >= limitBytes || t.extentBytes >= extentsPerMemtable*limitBytes ||
		len(t.history) >= maxRangeMessages || t.gotos >= maxGotos
}

// Add copies in the changes of a valid batch. The memtable takes over from the caller one pin for
// each message that refers to an extent, and one for each slot in pinned. Writer.Apply releases
// them.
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
			destination := PrefixRange(bytes.Clone(c.second))
			t.addRange(&rangeMessage{Range: destination, isGoto: true, source: bytes.Clone(c.first)})
		}
	}
}

// addPoint adds m as the newest version of key.
func (t *Memtable) addPoint(key []byte, m Message) {
	if extent := m.Extent(); !extent.IsZero() {
		t.extents = append(t.extents, extent)
		t.extentBytes += int(extent.Size)
	}
	newest := t.keys.insert(key).word(keyNewest)
	previous := address(newest.Load())
	under := previous
	credit := uint32(chainPatches)
	if !m.final() && previous != 0 {
		credit = t.keys.record(previous).word(versionCredit).Load() - 1
		if credit == 0 {
			// Fold the key's patches, so that reads stay short. Only the versions since the last
			// range message are folded, because a range message may hide the older ones. The
			// versions stay in the list for earlier views.
			var floor address
			if len(t.history) > 0 {
				floor = t.history[len(t.history)-1].at
			}
			var chain []Message
			chain, under = t.chain([]Message{m}, previous, floor)
			m = fold(chain)
			credit = uint32(chainPatches + len(m)/bytesPerPatch)
		}
	}
	at := t.keys.allocate(wordBytes*versionWords + len(m))
	v := t.keys.record(at)
	v.set(versionPrevious, uint32(previous))
	v.set(versionUnder, uint32(under))
	v.set(versionCredit, credit)
	v.set(versionLength, uint32(len(m)))
	copy(v.tail(versionWords, len(m)), m)
	newest.Store(uint32(at)) // This publishes the version to readers.
}

// addRange adds a range tombstone or a GOTO. It touches none of the keys that m covers.
func (t *Memtable) addRange(m *rangeMessage) {
	m.at = t.keys.next
	m.before = t.spans
	t.spans = t.spans.with(m)
	t.history = append(t.history, m)
}

// versionBefore returns the newest of v and its predecessors whose address is below end, or zero.
func (t *Memtable) versionBefore(v, end address) address {
	for v >= end {
		v = t.keys.record(v).address(versionPrevious)
	}
	return v
}

// chain appends a key's messages, newest first, from version v back to the address floor. It stops
// early at a final message. It also returns the first version that it left out.
func (t *Memtable) chain(chain []Message, v, floor address) ([]Message, address) {
	for v != 0 && v >= floor && !endsInFinal(chain) {
		r := t.keys.record(v)
		chain = append(chain, r.tail(versionWords, int(r.word(versionLength).Load())))
		v = r.address(versionUnder)
	}
	return chain, v
}

// endsInFinal reports whether a chain of messages is complete, so that older ones cannot matter.
func endsInFinal(chain []Message) bool { return len(chain) > 0 && chain[len(chain)-1].final() }
