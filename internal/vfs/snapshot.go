package vfs

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

// SnapshotsName is the read-only directory that holds every snapshot. It can be
// looked up in the root, but is not listed there, nor cloned with it.
const SnapshotsName = ".snapshots"

// A Snapshot is a read-only clone of a directory.
type Snapshot struct {
	Name   string
	Source string // the directory's path from the root, when the snapshot was taken
	Time   time.Time
}

// originKey returns the key of a snapshot's origin, which says when it was taken and of what.
func originKey(name string) []byte { return append(snapshotZone.section(originSection), name...) }

// origin encodes the value of that key:
//
//	nanoseconds since 1970 | source
func (s Snapshot) origin() []byte {
	return append(binary.AppendVarint(nil, s.Time.UnixNano()), s.Source...)
}

func decodeOrigin(name string, data []byte) (Snapshot, error) {
	in := wire.NewReader(data)
	s := Snapshot{Name: name}
	s.Time = time.Unix(0, in.Varint())
	s.Source = string(in.Rest())
	if err := in.Finish(); err != nil {
		return Snapshot{}, fmt.Errorf("reading the origin of a snapshot: %w", err)
	}
	return s, nil
}

func readOrigin(view engine.View, key []byte, value engine.Value) (Snapshot, error) {
	data, err := view.Read(value, nil)
	if err != nil {
		return Snapshot{}, err
	}
	return decodeOrigin(string(key[len(originKey("")):]), data)
}

// CreateSnapshot keeps a directory as it is now, under a name that no other
// snapshot of the volume has. It costs what a Clone does.
func (v *Volume) CreateSnapshot(dir *Handle, name string) (Stale, error) {
	if !dir.isDir {
		return Stale{}, syscall.ENOTDIR
	}
	return staleAfter(v.edit, func(e *edit) error {
		e.mayChangeSnapshots = true
		e.batch.Put(originKey(name), Snapshot{Source: dir.path(), Time: e.now}.origin())
		return e.cloneTo(dir, Entry{v.snapshots, name}, false)
	})
}

// DeleteSnapshot removes a snapshot. No other snapshot or clone is affected.
func (v *Volume) DeleteSnapshot(name string) (Stale, error) {
	return staleAfter(v.editFreeing, func(e *edit) error {
		e.mayChangeSnapshots = true
		snapshot, err := e.findExisting(Entry{v.snapshots, name})
		if err != nil {
			return err
		}
		e.batch.Delete(originKey(name), fewFreedBytes)
		e.stale.AddEntry(snapshot.Entry)
		return e.unlink(snapshot)
	})
}

// FindSnapshot returns the snapshot with a name, or ENOENT.
func (v *Volume) FindSnapshot(name string) (s Snapshot, _ error) {
	err := v.withView(func(view engine.View) error {
		value, err := view.Get(originKey(name))
		if err != nil {
			return err
		}
		if value == nil {
			return syscall.ENOENT
		}
		s, err = readOrigin(view, originKey(name), value)
		return err
	})
	return s, err
}

// Snapshots returns every snapshot, oldest first. With an error it returns those that it has come to.
func (v *Volume) Snapshots() (all []Snapshot, _ error) {
	view, _, err := v.snapshots.startRead(nil)
	if err != nil {
		return nil, err
	}
	defer view.Close()
	c := view.Cursor(engine.PrefixRange(originKey("")))
	for ok := c.First(); ok; ok = c.Next() {
		var s Snapshot
		s, err = readOrigin(view, c.Key(), c.Value())
		if err != nil {
			break
		}
		all = append(all, s)
	}
	slices.SortStableFunc(all, func(a, b Snapshot) int { return a.Time.Compare(b.Time) })
	return all, cmp.Or(err, c.Err())
}
