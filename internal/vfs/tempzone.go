package vfs

import (
	"encoding/binary"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// A temporary zone holds what must not outlive this opening of the volume: an orphan, or a tree that a
// Builder has not finished. No entry points to it. Open deletes all that it finds, which is how a crash
// is kept from leaking space.

// newTempZone names a temporary zone, in a group of its own. kind is orphanGroups or buildGroups.
func (v *Volume) newTempZone(kind string) zone {
	return makeZone(string(binary.AppendUvarint([]byte(kind), v.tempZones.Add(1))), 0)
}

// addDependent records that a lasting zone, or a whole group of them, ends when a temporary zone does.
func (e *edit) addDependent(temp zone, zoneOrGroup string) {
	e.batch.Put(append(temp.section(dependentSection), zoneOrGroup...), nil)
}

// endTempZone deletes a temporary zone and its dependents. It need not follow the zone's pointers: each
// has either been dropped already, or leads to a dependent.
func (e *edit) endTempZone(temp zone) error {
	prefix := temp.section(dependentSection)
	c := e.view.Cursor(engine.PrefixRange(prefix))
	for ok := c.First(); ok; ok = c.Next() {
		if dependent := c.Key()[len(prefix):]; len(dependent) == lastingGroupBytes {
			e.batch.DeleteRange(engine.PrefixRange(dependent))
		} else {
			e.dropPointer(zone(dependent))
		}
	}
	e.batch.DeleteRange(engine.PrefixRange([]byte(temp.group())))
	return c.Err()
}

// endTempZones ends every temporary zone that is stored.
func (e *edit) endTempZones() error {
	c := e.view.Cursor(engine.PrefixRange([]byte(tempGroups)))
	for ok := c.First(); ok; {
		group := tempGroupOf(c.Key())
		if err := e.endTempZone(makeZone(group, 0)); err != nil {
			return err
		}
		ok = c.Seek(engine.PrefixRange([]byte(group)).Hi)
	}
	return c.Err()
}

// tempGroupOf returns the group of a key in a temporary zone. The group ends with the last byte of its varint.
func tempGroupOf(key []byte) string {
	const kindBytes, varintContinues = len(orphanGroups), 0x80
	varintBytes := slices.IndexFunc(key[kindBytes:], func(b byte) bool { return b < varintContinues }) + 1
	return string(key[:kindBytes+varintBytes])
}
