package vfs

import (
	"maps"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// This file works on many zones of one group at a time, so that cloning or removing a tree with
// thousands of hard links costs a few scans and range tombstones.

// fewZones is the most zones of a group that are read or erased one by one, and not as a range.
const fewZones = 8

// pointerCounts has how many pointers lead to each zone, by its group and then its number.
type pointerCounts map[string]map[int]uint32

func (c pointerCounts) add(z zone) {
	if c[z.group()] == nil {
		c[z.group()] = map[int]uint32{}
	}
	c[z.group()][z.number()]++
}

func (c pointerCounts) has(z zone) bool { return c[z.group()][z.number()] > 0 }

// A zoneVisitor is given a zone, the record of its top, and its count of pointers.
type zoneVisitor func(z zone, r *record, count uint32) error

// eachCountedZone visits the zones of a group that counts has, in order. If they are many it uses
// scanGroup, and so visits the group's other zones too, with a count of zero.
func eachCountedZone(view engine.View, group string, counts map[int]uint32, visit zoneVisitor) error {
	if len(counts) > fewZones {
		return scanGroup(view, group, counts, visit)
	}
	for _, number := range slices.Sorted(maps.Keys(counts)) {
		z := makeZone(group, number)
		r, err := readZone(view, z)
		if err != nil {
			return err
		}
		if err := visit(z, r, counts[number]); err != nil {
			return err
		}
	}
	return nil
}

// scanGroup visits every zone of a group, in order.
func scanGroup(view engine.View, group string, counts map[int]uint32, visit zoneVisitor) error {
	prefix := append([]byte(group), topSection)
	c := view.Cursor(engine.PrefixRange(prefix))
	for ok := c.First(); ok; ok = c.Next() {
		z := zone(group) + zone(c.Key()[len(prefix):][:zoneNumberBytes])
		r, err := decodeRecord(view, c.Value())
		if err != nil {
			return err
		}
		if err := visit(z, r, counts[z.number()]); err != nil {
			return err
		}
	}
	return c.Err()
}

// A zoneEraser erases zones of one group, which it is given in order. It collects a row of zones with
// no surviving zone between them, and erases a long row with one range tombstone for each section.
//
// A long row is safe only if every zone of the group was visited. eachCountedZone makes sure of that,
// since it skips zones only when there are too few to make a long row.
type zoneEraser struct {
	keyMover
	zones   []zone // the current row
	records []*record
}

// add puts a zone, whose top has the record r, in the current row.
func (x *zoneEraser) add(z zone, r *record) {
	x.zones = append(x.zones, z)
	x.records = append(x.records, r)
}

// endRow erases the current row. It must be called at each zone that stays, and at the end.
func (x *zoneEraser) endRow() {
	if len(x.zones) > fewZones {
		first, last := x.zones[0], x.zones[len(x.zones)-1]
		for _, section := range []byte{topSection, recordSection, pointerSection, contentSection} {
			x.batch.DeleteRange(engine.Range{Lo: first.section(section), Hi: engine.PrefixRange(last.section(section)).Hi})
		}
	} else {
		for i, z := range x.zones {
			x.erase(z.top(), x.records[i])
		}
	}
	x.zones, x.records = x.zones[:0], x.records[:0]
}
