package vfs

import (
	"encoding/binary"
	"math/rand/v2"
)

// A zone is a tree of keys of its own, which an entry points to instead of holding.
// A file with hard links has one, so that its names can share it. With a limit on
// the size of zones, so does any subtree that outgrows the limit.
//
// Its name is a group and a 16-bit number in it. Zones made at about the same time
// share a group, so a clone can copy a thousand of them with one GOTO. A group is
//
//	m                   the main zone's
//	s                   that of the zone whose entries are the snapshots
//	z | 64 random bits  one of lasting zones
//	t | kind | varint   one temporary zone's, which ends when the volume is next opened
type zone string

const (
	mainZone     zone = "m\x00\x00"
	snapshotZone zone = "s\x00\x00"

	lastingGroups = "z"
	tempGroups    = "t"
	orphanGroups  = tempGroups + "o" // what has been removed but is still in use
	buildGroups   = tempGroups + "i"

	groupZones = 1024
)

func makeZone(group string, number int) zone {
	return zone(binary.BigEndian.AppendUint16([]byte(group), uint16(number)))
}

func newGroup() string {
	return string(binary.BigEndian.AppendUint64([]byte(lastingGroups), rand.Uint64()))
}

func (z zone) group() string        { return string(z[:len(z)-2]) }
func (z zone) number() int          { return int(z[len(z)-2])<<8 | int(z[len(z)-1]) }
func (z zone) is(kind string) bool  { return len(z) > len(kind) && string(z[:len(kind)]) == kind }
func (z zone) in(group string) zone { return zone(group) + z[len(z)-2:] }

// inodeBase stands in for the parent's inode number of a file with hard links.
// A clone puts the file in a new group, and so renumbers it.
func (z zone) inodeBase() uint64 { return binary.BigEndian.Uint64([]byte(z[len(lastingGroups):])) }

// section returns the prefix of one section of the zone.
func (z zone) section(section byte) []byte {
	const usualKeyBytes = 160 // Room to descend in.
	key := append(append(make([]byte, 0, usualKeyBytes), z.group()...), section)
	return append(key, z[len(z)-2:]...)
}

func (z zone) top() place {
	return place{append(z.section(topSection), markEntry, 0), len(z) - 2, len(z) + 1}
}

// A zoneAllocator numbers lasting zones.
type zoneAllocator struct {
	group string
	used  int
	// owner, if set, is the temporary zone that all these zones are to end with.
	owner zone
}

func (e *edit) newZone() zone {
	s := e.zones
	if s.group == "" || s.used == groupZones {
		s.group, s.used = newGroup(), 0
		if s.owner != "" {
			e.addDependent(s.owner, s.group)
		}
	}
	s.used++
	return makeZone(s.group, s.used-1)
}
