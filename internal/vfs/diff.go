package vfs

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// A Difference is an entry that is not the same in two trees.
type Difference struct {
	Kind DifferenceKind
	Path string // from the tops of the trees, which are "."
}

// A DifferenceKind is a letter that says how an entry differs.
type DifferenceKind byte

// The kinds of difference. What is under a directory that only one tree has, as a
// directory, is not listed.
const (
	Added    DifferenceKind = 'A'
	Deleted  DifferenceKind = 'D'
	Modified DifferenceKind = 'M'
)

// Diff calls found for each difference from a to b, as of one instant, in the order
// of a recursive listing. It compares type, contents, mode, owner, link target,
// device and extended attributes, but not times or hard links. It skips whatever
// the two trees share, but must visit each hard link.
func (v *Volume) Diff(ctx context.Context, a, b *Handle, found func(Difference) error) error {
	return v.atInstant([]*Handle{a, b}, func(view engine.View, tops []subtree) error {
		d := &differ{ctx: ctx, view: view, found: found}
		return d.compare(".", tops[0], tops[1])
	})
}

type differ struct {
	ctx    context.Context
	view   engine.View
	found  func(Difference) error
	chunks [2][content.ChunkBytes]byte
}

func (d *differ) compare(name string, a, b subtree) error {
	same, err := d.sameObject(a, b)
	if err != nil {
		return &fs.PathError{Op: "comparing", Path: name, Err: err}
	}
	if !same {
		err = d.found(Difference{Modified, name})
	}
	if err == nil && a.isDir() && b.isDir() {
		err = d.compareEntries(name, a, b)
	}
	return err
}

func (d *differ) sameObject(a, b subtree) (same bool, err error) {
	same = a.Mode == b.Mode && a.UID == b.UID && a.GID == b.GID && a.Device == b.Device && a.Size == b.Size &&
		a.target == b.target && a.xattrBytes == b.xattrBytes
	if same && a.xattrBytes > 0 {
		same, err = d.sameValues(a.at.xattrs(), b.at.xattrs(), false)
	}
	if same && err == nil && a.StoredBytes+b.StoredBytes > 0 {
		same, err = d.sameValues(a.at.chunks(), b.at.chunks(), true)
	}
	return same, err
}

// sameValues reads only those values under two prefixes that are stored apart.
// Chunks are padded with zeros, and one that is absent is all zeros.
func (d *differ) sameValues(a, b []byte, chunks bool) (bool, error) {
	keys := d.view.Diff(a, b)
	for ok := keys.Seek(nil); ok; ok = keys.Next() {
		values, length := keys.Values(), 0
		for _, value := range values {
			if value != nil {
				length = max(length, min(value.Len(), content.ChunkBytes))
			}
		}
		if !chunks && (values[0] == nil || values[1] == nil || values[0].Len() != values[1].Len()) {
			return false, nil
		}
		for i, value := range values {
			if err := cmp.Or(content.ReadChunk(d.view, value, d.chunks[i][:length], 0), d.ctx.Err()); err != nil {
				return false, err
			}
		}
		if !bytes.Equal(d.chunks[0][:length], d.chunks[1][:length]) {
			return false, nil
		}
	}
	return true, keys.Err()
}

// compareEntries looks at each name for which any key differs: its record, its
// contents or its pointer, or one of those under it.
func (d *differ) compareEntries(dir string, a, b subtree) error {
	sections := []byte{recordSection, contentSection}
	if a.subtree.pointers+b.subtree.pointers > 0 {
		sections = append(sections, pointerSection)
	}
	var open []*engine.Diff
	for _, section := range sections {
		for _, mark := range []byte{markEntry, markAncestor} {
			open = append(open, d.view.Diff(a.at.prefix(section, markAncestor, mark), b.at.prefix(section, markAncestor, mark)))
		}
	}
	for from := []byte{}; ; {
		var first []byte
		var err error
		open = slices.DeleteFunc(open, func(keys *engine.Diff) bool {
			if !keys.Seek(from) {
				err = cmp.Or(err, keys.Err())
				return true
			}
			if first == nil || bytes.Compare(keys.Key(), first) < 0 {
				first = keys.Key()
			}
			return false
		})
		if err != nil {
			return &fs.PathError{Op: "comparing", Path: dir, Err: err}
		} else if first == nil {
			return nil
		}
		name, _, _ := strings.Cut(string(first), "\x00")
		if err := cmp.Or(d.ctx.Err(), d.compareEntry(path.Join(dir, name), a.at.child(name), b.at.child(name))); err != nil {
			return err
		}
		from = append([]byte(name), 1)
	}
}

func (d *differ) compareEntry(name string, inA, inB place) error {
	a, errA := readEntry(d.view, inA)
	b, errB := readEntry(d.view, inB)
	switch {
	case errA == nil && errB == nil:
		return d.compare(name, subtree{a.at, a.record}, subtree{b.at, b.record})
	case isMissing(errA) && errB == nil:
		return d.found(Difference{Added, name})
	case errA == nil && isMissing(errB):
		return d.found(Difference{Deleted, name})
	}
	return &fs.PathError{Op: "comparing", Path: name, Err: errors.Join(errA, errB)}
}
