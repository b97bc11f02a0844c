package query

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// A Difference is an entry that is not the same in two trees.
type Difference struct {
	Kind DifferenceKind
	Path string // from the tops of the trees, which are "."
}

// A DifferenceKind is a letter that says how an entry differs.
type DifferenceKind byte

// The kinds of difference. If a path is a directory in only one of the trees, the entries
// beneath it are not listed.
const (
	Added    DifferenceKind = 'A'
	Deleted  DifferenceKind = 'D'
	Modified DifferenceKind = 'M'
)

// Diff calls found for each difference from a to b, in the order of a recursive listing. It
// compares type, contents, mode, owner, link target, device and extended attributes, but not
// times or hard links. It skips whatever the two trees share, but must visit each hard link.
func Diff(ctx context.Context, v *vfs.Volume, a, b *vfs.Handle, found func(Difference) error) error {
	return v.ReadSubtrees([]*vfs.Handle{a, b}, func(tops []vfs.Subtree) error {
		d := &differ{ctx: ctx, view: tops[0].View(), found: found}
		return d.compare(".", tops[0], tops[1])
	})
}

// A differ is the state of one Diff.
type differ struct {
	ctx     context.Context
	view    engine.View
	found   func(Difference) error
	buffers [2][content.ChunkBytes]byte // for one value of each side
}

// compare reports the differences at and beneath a path that both trees have.
func (d *differ) compare(name string, a, b vfs.Subtree) error {
	same, err := d.sameInode(a, b)
	if err != nil {
		return compareError(name, err)
	}
	if !same {
		if err := d.found(Difference{Kind: Modified, Path: name}); err != nil {
			return err
		}
	}
	if a.IsDir() && b.IsDir() {
		return d.compareEntries(name, a, b)
	}
	return nil
}

func compareError(name string, err error) error {
	return &fs.PathError{Op: "comparing", Path: name, Err: err}
}

// sameInode compares the top inodes of two subtrees, with the cheapest tests first.
func (d *differ) sameInode(a, b vfs.Subtree) (bool, error) {
	x, y := a.Attr(), b.Attr()
	if x.Mode != y.Mode || x.UID != y.UID || x.GID != y.GID || x.Device != y.Device || x.Size != y.Size ||
		a.Target() != b.Target() || a.XattrListBytes() != b.XattrListBytes() {
		return false, nil
	}
	if a.XattrListBytes() > 0 {
		if same, err := d.sameValues(a.DiffXattrs(b), false); err != nil || !same {
			return false, err
		}
	}
	if x.StoredBytes+y.StoredBytes > 0 {
		return d.sameValues(a.DiffChunks(b), true)
	}
	return true, nil
}

// sameValues reads the pairs of values that the two sides do not share, and compares their bytes.
// If zeroPadded is set, as it is for chunks, a value that is short or absent reads as zeros.
func (d *differ) sameValues(keys *engine.Diff, zeroPadded bool) (bool, error) {
	for ok := keys.Seek(nil); ok; ok = keys.Next() {
		values := keys.Values()
		if !zeroPadded && (values[0] == nil || values[1] == nil || values[0].Len() != values[1].Len()) {
			return false, nil
		}
		length := 0
		for _, value := range values {
			if value != nil {
				length = max(length, min(value.Len(), content.ChunkBytes))
			}
		}
		for i, value := range values {
			readErr := content.ReadChunk(d.view, value, d.buffers[i][:length], 0)
			if err := cmp.Or(readErr, d.ctx.Err()); err != nil {
				return false, err
			}
		}
		if !bytes.Equal(d.buffers[0][:length], d.buffers[1][:length]) {
			return false, nil
		}
	}
	return true, keys.Err()
}

// compareEntries visits only those entries of two directories at or beneath which some key differs.
func (d *differ) compareEntries(dir string, a, b vfs.Subtree) error {
	names := a.DiffNames(b)
	for names.Next() {
		canceled := d.ctx.Err()
		compareErr := d.compareEntry(dir, names.Name(), a, b)
		if err := cmp.Or(canceled, compareErr); err != nil {
			return err
		}
	}
	if err := names.Err(); err != nil {
		return compareError(dir, err)
	}
	return nil
}

// compareEntry reports the differences for one name, which either directory may lack.
func (d *differ) compareEntry(dir, name string, dirA, dirB vfs.Subtree) error {
	entryPath := path.Join(dir, name)
	a, errA := dirA.Child(name)
	b, errB := dirB.Child(name)
	switch {
	case errA == nil && errB == nil:
		return d.compare(entryPath, a, b)
	case vfs.IsMissing(errA) && errB == nil:
		return d.found(Difference{Kind: Added, Path: entryPath})
	case errA == nil && vfs.IsMissing(errB):
		return d.found(Difference{Kind: Deleted, Path: entryPath})
	}
	return compareError(entryPath, errors.Join(errA, errB))
}
