package volume

import (
	"context"
	"errors"
	"iter"
	"os"
	"time"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/vfs"
)

// Clone makes dst, which must not exist, a copy of src and all under it, as "cp -a"
// would. The two share their space until they differ. Its time does not depend on
// how much src holds, but for a few microseconds for each hard link.
func (v *Volume) Clone(src, dst string) error {
	return v.between("clone", src, dst, func(from, to *vfs.Path) error {
		_, err := v.fs.Clone(from.Handle, to.Entry, false)
		return err
	})
}

// A Snapshot is a read-only clone of a directory. It can be read and cloned as
// ".snapshots/" and its name, from the top of the store, where that is not listed.
type Snapshot struct {
	Name   string
	Source string // from the top of the store, when the snapshot was taken
	Time   time.Time
}

// durably syncs after an operation that has succeeded.
func (v *Volume) durably(_ vfs.Stale, err error) error {
	if err != nil {
		return err
	}
	return v.fs.Sync()
}

func (v *Volume) withSnapshot(op, dir, name string, use func(dir *vfs.Handle) (vfs.Stale, error)) error {
	err := v.existing(op, dir, vfs.Follow, func(p *vfs.Path) error { return v.durably(use(p.Handle)) })
	return linkError(op, dir, name, err)
}

// CreateSnapshot keeps a directory as it is now, durably, at the cost of a clone.
// The name is a file name that no other snapshot of the store has.
func (v *Volume) CreateSnapshot(dir, name string) error {
	return v.withSnapshot("snapshot", dir, name, func(h *vfs.Handle) (vfs.Stale, error) { return v.fs.CreateSnapshot(h, name) })
}

// RestoreSnapshot replaces all in a directory with a snapshot, durably. That may be of
// any directory. Open files keep their old contents, and open directories stay valid
// if the snapshot has them too.
func (v *Volume) RestoreSnapshot(dir, name string) error {
	return v.withSnapshot("restore", dir, name, func(h *vfs.Handle) (vfs.Stale, error) { return history.Restore(v.fs, h, name, true) })
}

// DeleteSnapshot removes a snapshot of the store, durably. No other depends on it.
func (v *Volume) DeleteSnapshot(name string) error {
	return pathError("deletesnapshot", name, v.do(func() error { return v.durably(v.fs.DeleteSnapshot(name)) }))
}

// Snapshots returns every snapshot of the store, oldest first.
func (v *Volume) Snapshots() (all []Snapshot, _ error) {
	err := v.do(func() error {
		found, err := v.fs.Snapshots()
		for _, s := range found {
			all = append(all, Snapshot(s))
		}
		return err
	})
	return all, pathError("snapshots", v.name, err)
}

// A Change is an entry that is not the same in two trees.
type Change struct {
	Kind ChangeKind
	Path string // from the tops of the trees, which are "."
}

// String returns the line that "osier diff" prints.
func (c Change) String() string { return string(c.Kind) + "\t" + c.Path }

// A ChangeKind says how an entry differs.
type ChangeKind string

// The kinds of change. What is under a directory that only one tree has is not listed.
const (
	Added    ChangeKind = "A"
	Deleted  ChangeKind = "D"
	Modified ChangeKind = "M"
)

var errStopped = errors.New("the loop has ended")

// Diff yields the changes from a to b, as they were when the loop began, in the order
// of a walk. It compares type, contents, mode, owner, link target and extended
// attributes, but not times, and skips all that the two share. The loop may change the
// store. An error is the last thing yielded.
func (v *Volume) Diff(ctx context.Context, a, b string) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		err := v.diff(ctx, a, b, func(c Change) bool { return yield(c, nil) })
		if err != nil && !errors.Is(err, errStopped) {
			yield(Change{}, &os.LinkError{Op: "diff", Old: a, New: b, Err: err})
		}
	}
}

func (v *Volume) diff(ctx context.Context, a, b string, each func(Change) bool) error {
	var tops []*vfs.Handle
	for _, name := range []string{a, b} {
		f, err := v.Open(name)
		if err != nil {
			return errors.Unwrap(err)
		}
		defer f.Close()
		tops = append(tops, f.handle)
	}
	// The diff leaves the store's gate while the loop's body runs, since the body may close the store.
	if err := v.users.Enter(); err != nil {
		return err
	}
	inGate := true
	defer func() {
		if inGate {
			v.users.Leave()
		}
	}()
	return query.Diff(ctx, v.fs, tops[0], tops[1], func(d query.Difference) error {
		v.users.Leave()
		inGate = false
		if !each(Change{Kind: ChangeKind(d.Kind), Path: d.Path}) {
			return errStopped
		}
		err := v.users.Enter()
		inGate = err == nil
		return err
	})
}
