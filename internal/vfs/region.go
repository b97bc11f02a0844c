package vfs

import (
	"bytes"

	"github.com/osierfs/osier/internal/engine"
)

// A region is the part of a directory's subtree that lies in one zone. In each
// section its keys are one range, which a scan can read without a walk.
type region struct {
	top  place
	path []byte // of the top, from where the scan began, with a slash after it unless it is empty
}

// eachRegion visits a directory's own region, and those of the zones under it.
func eachRegion(view engine.View, r region, visit func(region) error) error {
	if err := visit(r); err != nil {
		return err
	}
	c := view.Cursor(engine.PrefixRange(r.top.pointers()))
	for ok := c.First(); ok; ok = c.Next() {
		kind, z, err := decodePointer(c.Value())
		if err == nil && kind == pointsToDir {
			err = eachRegion(view, region{z.top(), append(r.appendPath(nil, c.Key()), '/')}, visit)
		}
		if err != nil {
			return err
		}
	}
	return c.Err()
}

func (r region) records() engine.Range {
	return engine.PrefixRange(r.top.prefix(recordSection, markAncestor))
}

// appendPath appends the path of the entry that has a key in the region.
func (r region) appendPath(path, key []byte) []byte {
	path = append(path, r.path...)
	for rest := key[len(r.top.key):]; len(rest) > 0; {
		var name []byte
		name, rest, _ = bytes.Cut(rest[1:], []byte{0})
		path = append(path, name...)
		if len(rest) > 0 {
			path = append(path, '/')
		}
	}
	return path
}

// placeOf returns the place of the entry whose record has a key in the region.
func (r region) placeOf(key []byte) place {
	return place{key, r.top.sectionAt, bytes.LastIndexByte(key[:len(key)-1], 0) + 1}
}
