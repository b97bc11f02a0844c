package vfs

import (
	"cmp"
	"maps"
	"slices"
	"syscall"

	"github.com/osierfs/osier/internal/content"
)

// This file has the life of a Builder: staging, committing and publishing. The methods that
// add entries are in buildentry.go, and those that find their places in buildpath.go.

const (
	// maxDirtyDirs bounds the directories whose records a Builder keeps in memory, besides
	// those above the latest entry.
	maxDirtyDirs = 8
	// maxBuildBatchBytes bounds the small chunks of one sparse file that wait for a commit.
	maxBuildBatchBytes = 1 << 20
)

// A Builder fills a new tree in bulk, from entries that may come in any order. Paths are
// lists of names from the top of that tree. It is for one goroutine, and is of no further use
// once a method has failed, unless the method says otherwise.
//
// It is one long edit of a temporary zone that nothing else can reach. So it works without
// Volume.mu, and it skips the log: a crash is meant to lose its work. It commits after each
// entry, but writes the records of directories only now and then, since every entry changes
// those above it.
type Builder struct {
	edit     *edit
	loader   *content.Loader
	uid, gid uint32    // own the directories that a path implies
	path     []*Handle // the directories above the latest entry from the top down, with a use of each
	current  newEntry  // the entry between Begin and End
	// roomBytes is what the quotas above the new tree had left at the start. Publishing the tree checks them
	// exactly. This only keeps a tree that cannot fit from filling the store first.
	roomBytes uint64
}

// Build makes the new directory dst, with the entries that fill adds. It is all or nothing: dst
// appears only after fill has returned nil, and other operations carry on until then. Directories
// that fill names only as part of a path, dst included, get mode 0755 and the given owner.
func (v *Volume) Build(dst Entry, uid, gid uint32, fill func(*Builder) error) error {
	// Refuse a bad dst before the work is done. It is checked again at the end.
	err := v.edit(func(e *edit) error {
		_, err := e.findVacant(dst, false)
		return err
	})
	if err != nil {
		return err
	}
	roomBytes, err := v.roomAt(dst)
	if err != nil {
		return err
	}
	staged := v.newTempZone(buildGroups)
	b := v.newBuilder(staged, uid, gid)
	b.roomBytes = roomBytes
	err = b.finish(fill(b))
	if err == nil {
		err = v.editReplacing(func(e *edit) error { return e.publish(staged, dst) })
	}
	if err != nil {
		// If this fails too, the next Open deletes the zone.
		_ = v.editFreeing(func(e *edit) error { return e.endTempZone(staged) })
		return err
	}
	if h, _, err := v.Lookup(dst); err == nil {
		v.rezoneTree(h)
		_ = h.Release()
	}
	return nil
}

// publish moves a staged tree to its entry. The zones of the tree's hard links then no longer
// depend on the temporary zone.
func (e *edit) publish(staged zone, dst Entry) error {
	found, err := e.findVacant(dst, false)
	if err != nil {
		return err
	}
	r, err := readZone(e.view, staged)
	if err != nil {
		return err
	}
	if err := e.move(staged.top(), found.entryAt, r); err != nil {
		return err
	}
	e.dropPrefixes([][]byte{staged.section(dependentSection)})
	_, err = e.add(found, r)
	return err
}

func (v *Volume) newBuilder(staged zone, uid, gid uint32) *Builder {
	e := v.newEdit(v.engine.View(), v.engine.NewBatch())
	e.zones = &zoneAllocator{staging: staged}
	e.batch.Unlogged = true
	b := &Builder{edit: e, loader: content.NewLoader(v.engine), uid: uid, gid: gid}
	r := b.impliedDir()
	top := v.handles.unplaced(r.inodeOffset, r)
	v.handles.move(top, Entry{}, staged)
	e.markDirty(newDirtyInode(top, staged.top(), r))
	b.path = []*Handle{top}
	return b
}

// impliedDir returns the record of a directory that is named only as part of a path.
func (b *Builder) impliedDir() *record {
	return CreateSpec{Mode: syscall.S_IFDIR | 0o755, UID: b.uid, GID: b.gid}.record(b.edit.now)
}

// commit commits the changes so far, and takes a view that has them. The records of directories
// stay in memory, unless too many have gathered.
func (b *Builder) commit() error {
	return b.commitRecords(len(b.edit.dirty) > maxDirtyDirs+len(b.path))
}

// commitRecords is commit, with the caller's choice of whether directories' records are written.
func (b *Builder) commitRecords(withDirs bool) error {
	e := b.edit
	due := func(inode *dirtyInode) bool { return withDirs || !inode.isDir() }
	commitErr := e.commit(due)
	maps.DeleteFunc(e.dirty, func(_ *Handle, inode *dirtyInode) bool { return due(inode) })
	roomErr := b.withoutView(e.volume.engine.MakeRoom)

	// A directory's handle must last for as long as its record is in memory. One use is enough.
	uses := e.toRelease
	e.toRelease = nil
	kept := map[*Handle]bool{}
	for _, h := range uses {
		if e.dirty[h] != nil && !kept[h] {
			e.releaseLater(h)
			kept[h] = true
		} else {
			_ = h.Release()
		}
	}
	return cmp.Or(commitErr, roomErr)
}

// withoutView runs work that may have to free space, which an open view would prevent, and
// then takes a new view.
func (b *Builder) withoutView(work func() error) error {
	e := b.edit
	e.view.Close()
	defer func() { e.view = e.volume.engine.View() }()
	return work()
}

// awaitChunks takes a view that has every chunk so far, including those that the loader was
// still writing on other cores.
func (b *Builder) awaitChunks() error {
	loadErr := b.withoutView(b.loader.Wait)
	commitErr := b.commit()
	return cmp.Or(loadErr, commitErr)
}

// finish releases all that the Builder holds. Unless the build has failed, it makes the staged
// tree durable, so that the logged operation that publishes the tree may refer to it.
func (b *Builder) finish(buildErr error) error {
	loadErr := b.withoutView(b.loader.Wait) // The loader's workers must end, whatever has failed.
	err := cmp.Or(buildErr, loadErr)
	if err == nil {
		err = b.commitRecords(true)
	}
	e := b.edit
	e.batch.Discard()
	e.view.Close()
	for _, h := range slices.Concat(e.toRelease, b.path) {
		_ = h.Release()
	}
	if err != nil {
		return err
	}
	return e.volume.engine.Checkpoint()
}
