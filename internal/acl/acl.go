// Package acl reads and writes POSIX access control lists, in the form of Linux's
// extended attributes and in the text form of tar archives.
package acl

import (
	"encoding/binary"
	"slices"
	"syscall"
)

// An ACL is a valid list of entries, in the order that Linux requires: by tag. As the value of an
// extended attribute it is little-endian:
//
//	version, 32 bits | for each entry: tag, 16 bits | permissions, 16 bits | id, 32 bits
type ACL []entry

type entry struct {
	tag, perm uint16
	id        uint32
}

const (
	version = 2
	noID    = 1<<32 - 1 // ACL_UNDEFINED_ID

	headerBytes = 4
	entryBytes  = 8

	tagOwner      = 0x01 // ACL_USER_OBJ
	tagUser       = 0x02
	tagOwnerGroup = 0x04 // ACL_GROUP_OBJ
	tagGroup      = 0x08
	tagMask       = 0x10
	tagOther      = 0x20
)

// Decode parses an attribute's value. It returns nil for a list without entries, and EINVAL for an
// invalid one.
func Decode(value []byte) (ACL, error) {
	le := binary.LittleEndian
	if len(value) == 0 {
		return nil, nil
	}
	if len(value)%entryBytes != headerBytes || le.Uint32(value) != version {
		return nil, syscall.EINVAL
	}
	var a ACL
	for b := range slices.Chunk(value[headerBytes:], entryBytes) {
		a = append(a, entry{tag: le.Uint16(b), perm: le.Uint16(b[2:]), id: le.Uint32(b[4:])})
	}
	return a, a.check()
}

// check applies Linux's rules. The owner, the owning group and the others must have one entry
// each, and named entries need a mask.
func (a ACL) check() error {
	const required = tagOwner | tagOwnerGroup | tagOther
	const named = tagUser | tagGroup
	var seen uint16
	for _, e := range a {
		// Tags are single bits in rising order, and only the named ones may repeat.
		known := e.tag != 0 && e.tag <= tagOther && e.tag&(e.tag-1) == 0
		inOrder := seen < 2*e.tag
		repeated := seen&e.tag&^named != 0
		if e.perm > 7 || !known || !inOrder || repeated {
			return syscall.EINVAL
		}
		seen |= e.tag
	}
	if len(a) > 0 && (seen&required != required || seen&named != 0 && seen&tagMask == 0) {
		return syscall.EINVAL
	}
	return nil
}

// Encode returns an attribute's value, or nil for a nil list.
func (a ACL) Encode() []byte {
	if a == nil {
		return nil
	}
	le := binary.LittleEndian
	b := le.AppendUint32(nil, version)
	for _, e := range a {
		b = le.AppendUint32(le.AppendUint16(le.AppendUint16(b, e.tag), e.perm), e.id)
	}
	return b
}

// Minimal reports whether the list has only the three entries that a mode can express.
func (a ACL) Minimal() bool { return len(a) == 3 }

// HasUnmapped reports whether an entry names a user or group without an id. Linux shows such entries
// inside a user namespace that does not map their ids, but accepts no list that has one.
func (a ACL) HasUnmapped() bool {
	return slices.ContainsFunc(a, func(e entry) bool { return e.tag&(tagUser|tagGroup) != 0 && e.id == noID })
}

// classes returns the three permissions that a mode stands for: the owner's, the mask (or without one,
// the owning group's), and the others'. The order of a valid list fixes their places.
func (a ACL) classes() [3]*uint16 {
	return [3]*uint16{&a[0].perm, &a[len(a)-2].perm, &a[len(a)-1].perm}
}

// Mode returns the nine bits of permissions that go with the list.
func (a ACL) Mode() (mode uint32) {
	for _, perm := range a.classes() {
		mode = mode<<3 | uint32(*perm)
	}
	return mode
}

// SetMode changes the list as chmod does.
func (a ACL) SetMode(mode uint32) {
	for i, perm := range a.classes() {
		*perm = uint16(mode >> (6 - 3*i) & 7)
	}
}
