package vfs

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/zeebo/xxh3"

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

// Path returns where the snapshot is, from the root.
func (s Snapshot) Path() string { return SnapshotsName + "/" + s.Name }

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
	return v.CreateTaggedSnapshot(dir, name, nil)
}

// CreateTaggedSnapshot is CreateSnapshot that gives the snapshot a SnapshotTag in the same batch, unless
// tag is nil.
func (v *Volume) CreateTaggedSnapshot(dir *Handle, name string, tag []byte) (Stale, error) {
	if !dir.isDir {
		return Stale{}, syscall.ENOTDIR
	}
	return staleAfter(v.edit, func(e *edit) error { return e.createSnapshot(dir, name, e.now, tag) })
}

func (e *edit) createSnapshot(dir *Handle, name string, at time.Time, tag []byte) error {
	e.mayChangeSnapshots = true
	s := Snapshot{Name: name, Source: dir.path(), Time: at}
	entry := Entry{e.volume.snapshots, name}
	e.batch.Put(originKey(name), s.origin())
	if err := e.cloneTo(dir, entry, false); err != nil {
		return err
	}
	e.renumberAdded(entry, (dir.inode+s.inodeDistance())&inodeMask)
	if tag != nil {
		e.setTag(s.Path(), SnapshotTag, tag)
	}
	return nil
}

// inodeDistance returns how far the inode number of the snapshot's top is from that of its source.
// The distance is as good as random, but can be worked out again. So a snapshot says which directory
// it was taken of, wherever that has moved since, and stores nothing that an older release could
// not read.
func (s Snapshot) inodeDistance() uint64 {
	return xxh3.HashStringSeed(s.Name, uint64(s.Time.UnixNano()))
}

// renumberAdded gives the directory that the edit has added at an entry another inode number. All
// beneath the directory keep theirs.
func (e *edit) renumberAdded(entry Entry, number uint64) {
	added := slices.IndexFunc(e.moves, func(m handleMove) bool { return m.to == entry })
	h := e.moves[added].handle
	inode := e.dirty[h]
	inode.setBase(number, h.inode+inode.inodeShift)
	inode.keepInodeNumber(number, entry.Dir, "")
	h.inode = number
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
	err := v.withView(func(view engine.View) (err error) {
		s, err = findSnapshot(view, name)
		return err
	})
	return s, err
}

func findSnapshot(view engine.View, name string) (Snapshot, error) {
	value, err := view.Get(originKey(name))
	switch {
	case err != nil:
		return Snapshot{}, err
	case value == nil:
		return Snapshot{}, syscall.ENOENT
	}
	return readOrigin(view, originKey(name), value)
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

// SourceInode returns the inode number of the directory that a snapshot was taken of. For a snapshot
// that release 1.0.0 took, it returns a random number, which no directory has.
func (v *Volume) SourceInode(s Snapshot) (uint64, error) {
	top, _, err := v.Lookup(Entry{v.snapshots, s.Name})
	if err != nil {
		return 0, err
	}
	return (top.inode - s.inodeDistance()) & inodeMask, top.Release()
}
