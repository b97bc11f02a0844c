package vfs

import (
	"bytes"

	"github.com/osierfs/osier/internal/engine"
)

// A Partition is a part of a subtree whose records are one range of keys, so that a scan can
// read them without walking directories. It lies within one zone. Different goroutines may
// scan different partitions at once.
type Partition struct {
	view engine.View
	top  place // of the directory that all the records are beneath
	// path leads from the top of the subtree to that directory. It is empty or ends in a slash.
	path []byte
	keys engine.Range
}

// Partitions calls visit with one partition for each zone that holds entries beneath the top
// of the subtree, until visit fails. Every such entry is in exactly one of them.
func (s Subtree) Partitions(visit func(Partition) error) error {
	return eachPartition(s.view, s.at, nil, visit)
}

func eachPartition(view engine.View, top place, path []byte, visit func(Partition) error) error {
	p := Partition{view: view, top: top, path: path, keys: engine.PrefixRange(top.prefix(recordSection, markAncestor))}
	if err := visit(p); err != nil {
		return err
	}
	c := view.Cursor(engine.PrefixRange(top.pointers()))
	for ok := c.First(); ok; ok = c.Next() {
		kind, z, err := decodePointer(c.Value())
		if err != nil {
			return err
		}
		if kind != pointsToDir {
			continue
		}
		if err := eachPartition(view, z.top(), append(p.appendPath(nil, c.Key()), '/'), visit); err != nil {
			return err
		}
	}
	return c.Err()
}

// Split cuts the partition into pieces of about one leaf of the tree, and calls each for
// them until it returns false. It reads no leaf.
func (p Partition) Split(each func(Partition) bool) error {
	return p.view.Windows(p.keys, func(keys engine.Range) bool {
		piece := p
		piece.keys = keys
		return each(piece)
	})
}

// appendPath appends the path of an entry, given its key in any section.
func (p *Partition) appendPath(path, key []byte) []byte {
	path = append(path, p.path...)
	for rest := key[len(p.top.key):]; len(rest) > 0; {
		var name []byte
		name, rest, _ = bytes.Cut(rest[1:], []byte{0}) // Each name has a mark before it, and a NUL after.
		path = append(path, name...)
		if len(rest) > 0 {
			path = append(path, '/')
		}
	}
	return path
}

// A PartitionCursor steps through the entries of a Partition in the order of their keys. What
// it returns is valid until it moves.
type PartitionCursor struct {
	partition Partition
	keys      *engine.Cursor
}

// Scan returns a cursor that is before the first entry. A scan leaves the cache as it is.
func (p Partition) Scan() PartitionCursor {
	return PartitionCursor{partition: p, keys: p.view.Scan(p.keys)}
}

// First moves to the first entry, and reports whether there is one.
func (c *PartitionCursor) First() bool { return c.keys.First() }

// Next moves to the next entry, and reports whether there is one.
func (c *PartitionCursor) Next() bool { return c.keys.Next() }

// Err returns the error that ended the scan early, if any did.
func (c *PartitionCursor) Err() error { return c.keys.Err() }

// Name returns the entry's own name. It decodes no record.
func (c *PartitionCursor) Name() []byte {
	key := c.keys.Key()
	return key[lastMarkAt(key)+1 : len(key)-1]
}

// AppendPath appends the entry's path from the top of the subtree.
func (c *PartitionCursor) AppendPath(path []byte) []byte {
	return c.partition.appendPath(path, c.keys.Key())
}

// Subtree decodes the entry's record. The chunks of the files that have no ZoneID are in
// the same order as their entries, so one content.Scanner can read them all.
func (c *PartitionCursor) Subtree() (Subtree, error) {
	p, key := &c.partition, c.keys.Key()
	entry, err := resolveEntry(p.view, place{key: key, sectionAt: p.top.sectionAt, markAt: lastMarkAt(key)}, c.keys.Value())
	return entry.subtree(p.view), err
}

// lastMarkAt returns the index of the mark before the last name in a record's key.
func lastMarkAt(key []byte) int { return bytes.LastIndexByte(key[:len(key)-1], 0) + 1 }
