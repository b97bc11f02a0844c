package vfs

import (
	"encoding/binary"
	"math/rand/v2"
	"strings"
)

// A zone is a tree of keys of its own, which an entry points to instead of holding. Its keys do not
// depend on that entry's path. A file with hard links has a zone, so that its names can share it.
// With a limit on the size of zones, so does any subtree that outgrows the limit (rezone.go).
//
// A value of this type is a zone's name, or "" for none. The name is a group and a 16-bit number in
// that group. Zones that are made at about the same time share a group, so a clone can copy a thousand
// of them with one GOTO. A group is one of:
//
//	m                   the main zone's, whose top is the root
//	s                   that of the zone whose entries are the snapshots
//	f, b                those of the area for forks, and of their bases
//	z | 64 bits         a group of lasting zones, which are the ones that entries point to
//	t | kind | varint   one temporary zone's (tempzone.go)
type zone string

const (
	mainZone     zone = "m\x00\x00"
	snapshotZone zone = "s\x00\x00"
	forkZone     zone = "f\x00\x00"
	baseZone     zone = "b\x00\x00"

	// These are the prefixes of the kinds of group.
	lastingGroups = "z"
	tempGroups    = "t"
	orphanGroups  = tempGroups + "o" // inodes that have no name but are in use, and keys set aside within an edit
	buildGroups   = tempGroups + "i" // trees that a Builder has not finished

	lastingGroupBytes = len(lastingGroups) + 8
	zoneNumberBytes   = 2
	groupZones        = 1024 // the most zones in a group
)

func makeZone(group string, number int) zone {
	return zone(binary.BigEndian.AppendUint16([]byte(group), uint16(number)))
}

// newGroup returns the name of a new group of lasting zones.
func newGroup() string {
	return string(binary.BigEndian.AppendUint64([]byte(lastingGroups), rand.Uint64()))
}

func (z zone) group() string { return string(z[:len(z)-zoneNumberBytes]) }

// encodedNumber returns the number as it is in keys, which is big-endian.
func (z zone) encodedNumber() string { return string(z[len(z)-zoneNumberBytes:]) }

func (z zone) number() int {
	n := z.encodedNumber()
	return int(n[0])<<8 | int(n[1])
}

// in returns the zone with the same number in another group.
func (z zone) in(group string) zone { return zone(group + z.encodedNumber()) }

func (z zone) isOrphan() bool { return strings.HasPrefix(string(z), orphanGroups) }

// inodeBase stands in for the parent's inode number of a file with hard links, which has no one parent.
// It is the group's 64 bits. A clone puts the file in a new group, and so renumbers it.
func (z zone) inodeBase() uint64 { return binary.BigEndian.Uint64([]byte(z[len(lastingGroups):])) }

// section returns the prefix of one section of the zone.
func (z zone) section(section byte) []byte {
	const usualKeyBytes = 160 // With this capacity, place.descend seldom has to allocate.
	key := make([]byte, 0, usualKeyBytes)
	key = append(key, z.group()...)
	key = append(key, section)
	return append(key, z.encodedNumber()...)
}

// top returns the place of the zone's top inode.
func (z zone) top() place {
	prefix := z.section(topSection)
	return place{key: append(prefix, markEntry, 0), sectionAt: len(z.group()), markAt: len(prefix)}
}

// A zoneAllocator names new lasting zones. It fills one group before it starts another.
type zoneAllocator struct {
	group string
	used  int // how many numbers of that group are taken
	// staging is set for a Builder, to its temporary zone. The new groups depend on that zone, so
	// that an unfinished build leaves none behind.
	staging zone
}

func (e *edit) newZone() zone {
	a := e.zones
	if a.group == "" || a.used == groupZones {
		a.group = newGroup()
		a.used = 0
		if a.staging != "" {
			e.addDependent(a.staging, a.group)
		}
	}
	a.used++
	return makeZone(a.group, a.used-1)
}
