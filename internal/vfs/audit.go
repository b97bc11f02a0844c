package vfs

import (
	"bytes"
	"fmt"
	"path"
	"slices"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// fewKeys is so few that to read them costs no more than to learn whether they
// have been read before.
const fewKeys = 128

// An audit recomputes all that the volume keeps count of, from its keys, and finds
// the entries that damage affects.
//
// Clones can make any number of entries from a few stored bytes, so it must not
// visit each. It divides keys by their next byte, as a trie does, and remembers
// the sums for each part by its fingerprint. Of a clone it then visits only the
// parts that lead to a change.
type audit struct {
	view   engine.View
	found  engine.Findings
	report *Report
	prints *engine.Fingerprinter
	known  map[part]sums
	zones  map[zone]*zoneAudit
	// notes counts what must be done again for each path that leads to it.
	notes    int
	keysRead int
}

// A part is the keys under one prefix. If they are entries, it has all that those own too.
type part struct {
	entries bool
	prints  [4]engine.Fingerprint
}

type sums struct {
	keys, bytes uint64
	under       SubtreeCounts
	subdirs     uint32
	badExtents  bool
	unreadable  bool // so the sums fall short
}

func (s sums) plus(o sums) sums {
	return sums{
		s.keys + o.keys, s.bytes + o.bytes, s.under.Plus(o.under), s.subdirs + o.subdirs,
		s.badExtents || o.badExtents, s.unreadable || o.unreadable,
	}
}

type zoneAudit struct {
	path         string // the first that leads to it
	names, links uint32
	damage       string
}

func newAudit(view engine.View, found engine.Findings, report *Report) *audit {
	return &audit{view: view, found: found, report: report, prints: view.Fingerprinter(), known: map[part]sums{}, zones: map[zone]*zoneAudit{}}
}

// run audits the volume. If it has no temporary zones, every key must belong to an entry.
func (a *audit) run(settled bool) {
	if c := a.view.Cursor(engine.Range{}); !c.First() && c.Err() == nil {
		return // A store may crash before it has a root.
	}
	reached, root := a.top(".", mainZone)
	taken, snapshots := a.top(SnapshotsName, snapshotZone)
	origins := a.read(engine.PrefixRange(snapshotZone.section(originSection)), valueBytes)
	if origins.unreadable || snapshots.isDir() && origins.keys+2 != uint64(snapshots.Links) {
		a.blame(SnapshotsName, "the list of snapshots is not whole")
	}
	a.report.Entries = root.subtree.entries + snapshots.subtree.entries
	if reached = reached.plus(taken).plus(origins); reached.unreadable {
		return
	}
	for _, z := range a.zones {
		if z.names != z.links {
			a.blame(z.path, fmt.Sprintf("it has %d names, and its record says %d", z.names, z.links))
		}
	}
	if !settled || len(a.found.Faults) > 0 {
		return
	}
	if all := a.measure(nil); all.keys != reached.keys {
		a.report.Faults = append(a.report.Faults, fmt.Sprintf("%d keys belong to no entry", all.keys-reached.keys))
	}
}

func (a *audit) top(name string, z zone) (sums, *record) {
	r, err := readRecord(a.view, z.top())
	if err != nil {
		a.blame(name, "nothing in it can be reached")
		return sums{unreadable: true}, &record{}
	}
	reached, _ := a.object(name, z.top(), r)
	return reached, r
}

// full reports whether there is no point in going on.
func (a *audit) full() bool { return len(a.report.Damaged) == maxReported }

func (a *audit) blame(path, reason string) {
	if a.full() {
		a.report.Abridged = true
		return
	}
	a.report.Damaged, a.notes = append(a.report.Damaged, Damage{path, reason}), a.notes+1
}

// object audits an entry and all that it owns. Of the sums, only keys and unreadable count.
func (a *audit) object(name string, at place, r *record) (_ sums, damage string) {
	var chunks, xattrs, children sums
	if r.StoredBytes > 0 {
		chunks = a.contents(r.stream(at))
	}
	if r.xattrBytes > 0 {
		// Each name counts with one byte more.
		xattrs = a.read(engine.PrefixRange(at.xattrs()), func(key []byte, _ engine.Value) int { return len(key) - len(at.xattrs()) + 1 })
	}
	listed := true
	if r.isDir() {
		children, listed = a.directory(name, at, r)
	}
	switch {
	case chunks.badExtents || chunks.unreadable:
		damage = "some of its contents cannot be read"
	case xattrs.badExtents || xattrs.unreadable:
		damage = "some of its extended attributes cannot be read"
	case !listed:
		damage = "it cannot be listed in full, and entries in it may be lost"
	case int64(chunks.bytes) != r.StoredBytes || r.StoredBytes > r.Size || int(xattrs.bytes) != r.xattrBytes:
		damage = "its record is wrong about what it stores"
	case r.isDir() && !children.unreadable && (children.under != r.subtree || children.subdirs+2 != r.Links):
		damage = "its record is wrong about what is under it"
	}
	if damage != "" {
		a.blame(name, damage)
	}
	all := chunks.plus(xattrs).plus(children)
	return sums{keys: 1 + all.keys, unreadable: all.unreadable}, damage
}

// directory sums the entries of a directory, and reports whether it could list them all.
func (a *audit) directory(name string, at place, r *record) (_ sums, listed bool) {
	listed = true
	list := func(keys engine.Range) (s sums) {
		err := at.listRange(a.view, keys, func(child string, f resolvedEntry) bool {
			s = s.plus(a.entry(path.Join(name, child), f.placeIn(at, child), f))
			return !a.full()
		})
		if err != nil || a.full() {
			s.unreadable, listed, a.notes = true, false, a.notes+1
		}
		return s
	}
	if r.subtree.entries <= fewKeys {
		s := list(engine.PrefixRange(at.children()))
		return s, listed
	}
	var prefixes [][]byte
	for _, section := range []byte{recordSection, contentSection} {
		prefixes = append(prefixes, at.prefix(section, markAncestor, markEntry), at.prefix(section, markAncestor, markAncestor))
	}
	s := a.divide(prefixes, list)
	return s, listed
}

func (a *audit) entry(name string, at place, f resolvedEntry) sums {
	a.keysRead++
	s := sums{under: f.record.contribution(f.zone != "")}
	if f.record.isDir() {
		s.subdirs = 1
	}
	if f.zone == "" {
		owned, _ := a.object(name, at, f.record)
		return s.plus(owned)
	}
	s.keys, a.notes = 2, a.notes+1 // The entry and its pointer.
	z := a.zones[f.zone]
	if z != nil {
		z.names++
		if z.damage != "" {
			a.blame(name, z.damage)
		}
		return s
	}
	z = (&zoneAudit{path: name, names: 1, links: 1})
	if f.record.linked {
		z.links = f.record.Links
	}
	a.zones[f.zone] = z
	owned, damage := a.object(name, at, f.record)
	z.damage = damage
	return s.plus(owned)
}

func (a *audit) contents(s *content.Stream) sums {
	switch {
	case s.Stored > fewKeys*content.ChunkBytes:
		return a.measure(s.Prefix)
	case s.Length > content.ChunkBytes:
		return a.read(engine.PrefixRange(s.Prefix), valueBytes)
	}
	chunk, err := s.Chunk(a.view, 0) // Most files have one, and a lookup costs less than a scan.
	if chunk == nil {
		return sums{unreadable: err != nil}
	}
	return a.key(chunk, chunk.Len())
}

func (a *audit) key(value engine.Value, bytes int) sums {
	a.keysRead++
	return sums{keys: 1, bytes: uint64(bytes), badExtents: a.found.BadExtents[value.Extent()]}
}

// measure sums the keys under a prefix.
func (a *audit) measure(prefix []byte) sums {
	return a.divide([][]byte{prefix}, func(keys engine.Range) sums { return a.read(keys, valueBytes) })
}

func valueBytes(_ []byte, value engine.Value) int { return value.Len() }

// read sums keys one by one.
func (a *audit) read(keys engine.Range, size func(key []byte, value engine.Value) int) (s sums) {
	c := a.view.Cursor(keys)
	for ok := c.First(); ok; ok = c.Next() {
		s = s.plus(a.key(c.Value(), size(c.Key(), c.Value())))
	}
	s.unreadable = c.Err() != nil
	return s
}

// divide returns what sum would for the keys under the first prefix. That may depend
// on the keys under the others, with the same bytes after them, and on nothing else.
func (a *audit) divide(prefixes [][]byte, sum func(keys engine.Range) sums) (s sums) {
	all, p := engine.PrefixRange(prefixes[0]), part{entries: len(prefixes) > 1}
	for i, prefix := range prefixes {
		var err error
		if p.prints[i], err = a.prints.Of(prefix); err != nil {
			return sum(all)
		}
	}
	if s, known := a.known[p]; known {
		return s
	}
	notes := a.notes
	defer func() {
		if a.notes == notes {
			a.known[p] = s
		}
	}()
	if p.prints[0].Messages <= fewKeys {
		return sum(all)
	}

	for c, rest := a.view.Cursor(all), all; !a.full() && (c.Seek(rest.Lo) || c.Err() != nil); {
		if c.Err() != nil {
			return s.plus(sum(rest))
		}
		if bytes.Equal(c.Key(), all.Lo) {
			rest.Lo = slices.Concat(all.Lo, []byte{0})
			s = s.plus(sum(engine.Range{Lo: all.Lo, Hi: rest.Lo}))
			continue
		}
		next, longer := c.Key()[len(all.Lo)], make([][]byte, len(prefixes))
		for i, prefix := range prefixes {
			longer[i] = slices.Concat(prefix, []byte{next})
		}
		s, rest.Lo = s.plus(a.divide(longer, sum)), engine.PrefixRange(longer[0]).Hi
		if next == 0xff {
			break
		}
	}
	return s
}
