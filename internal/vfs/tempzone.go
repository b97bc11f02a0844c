package vfs

import (
	"encoding/binary"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

func (v *Volume) newTempZone(kind string) zone {
	return makeZone(string(binary.AppendUvarint([]byte(kind), v.tempZones.Add(1))), 0)
}

// addDependent notes that a zone, or a whole group, ends when a temporary zone does.
func (e *edit) addDependent(temp zone, zoneOrGroup string) {
	e.batch.Put(append(temp.section(dependentSection), zoneOrGroup...), nil)
}

// endTempZone deletes a temporary zone and all that is doomed with it. It follows
// no pointers: they have been dropped already, or lead only to what is doomed.
func (e *edit) endTempZone(temp zone) error {
	prefix := temp.section(dependentSection)
	c := e.view.Cursor(engine.PrefixRange(prefix))
	for ok := c.First(); ok; ok = c.Next() {
		if name := c.Key()[len(prefix):]; len(name) == len(lastingGroups)+8 {
			e.batch.DeleteRange(engine.PrefixRange(name))
		} else {
			e.dropPointer(zone(name))
		}
	}
	e.batch.DeleteRange(engine.PrefixRange([]byte(temp.group())))
	return c.Err()
}

// endTempZones ends all that the last opener left.
func (e *edit) endTempZones() error {
	c := e.view.Cursor(engine.PrefixRange([]byte(tempGroups)))
	for ok := c.First(); ok; {
		// The group ends with the last byte of its varint.
		end := len(orphanGroups) + slices.IndexFunc(c.Key()[len(orphanGroups):], func(b byte) bool { return b < 0x80 }) + 1
		group := string(c.Key()[:end])
		if err := e.endTempZone(makeZone(group, 0)); err != nil {
			return err
		}
		ok = c.Seek(engine.PrefixRange([]byte(group)).Hi)
	}
	return c.Err()
}
