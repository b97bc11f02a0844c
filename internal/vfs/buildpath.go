package vfs

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"
)

var (
	errDirInTheWay  = errors.New("a directory of that name is there already")
	errFileInTheWay = errors.New("is there already, and is not a directory")
)

// CheckPathLength refuses a path that is too long, or has a name that is. A Builder would
// refuse it too, but only after making the directories that fit.
func CheckPathLength(path []string) error {
	pathBytes := 0
	for _, name := range path {
		if len(name) > MaxNameBytes {
			return fmt.Errorf("%w: a name has %d bytes, and the limit is %d", syscall.ENAMETOOLONG, len(name), MaxNameBytes)
		}
		pathBytes += 1 + len(name)
	}
	if pathBytes > MaxPathBytes {
		return fmt.Errorf("%w: a path has %d bytes, and the limit is %d", syscall.ENAMETOOLONG, pathBytes, MaxPathBytes)
	}
	return nil
}

// descend returns the directory with the given path, and creates the parts of the path that
// are missing. It follows no symlink, so no entry can land outside the tree.
func (b *Builder) descend(path []string) (*Handle, error) {
	// Entries mostly come in the order of a walk, so most of the last path is kept.
	depth := 1
	for depth <= len(path) && depth < len(b.path) && b.path[depth].name == path[depth-1] {
		depth++
	}
	b.edit.toRelease = append(b.edit.toRelease, b.path[depth:]...)
	b.path = b.path[:depth]
	for _, name := range path[depth-1:] {
		if err := b.descendInto(name); err != nil {
			return nil, err
		}
	}
	return b.path[len(b.path)-1], nil
}

// descendInto adds one directory to b.path, and creates it if it is missing.
func (b *Builder) descendInto(name string) error {
	e := b.edit
	found, err := e.findVacant(Entry{b.path[len(b.path)-1], name}, true)
	if err != nil {
		return err
	}
	if found.handle == nil {
		dir, err := e.add(found, b.impliedDir())
		if err != nil {
			return err
		}
		// Later lookups must find the entry, though commit holds back the records of directories.
		putRecord(e.batch, dir.at, dir.record)
		found.handle = dir.handle
	}
	if !found.handle.isDir {
		return fmt.Errorf("%q %w", name, errFileInTheWay)
	}
	e.volume.handles.retain(found.handle)
	b.path = append(b.path, found.handle)
	return b.commit()
}

// findEntry returns the entry with a path, which may be vacant. The top directory has no entry.
func (b *Builder) findEntry(path []string) (editEntry, error) {
	if len(path) == 0 {
		return editEntry{}, errDirInTheWay
	}
	dir, err := b.descend(path[:len(path)-1])
	if err != nil {
		return editEntry{}, err
	}
	return b.edit.findVacant(Entry{dir, path[len(path)-1]}, true)
}

// findAndVacate is findEntry, and removes whatever the entry names.
func (b *Builder) findAndVacate(path []string) (editEntry, error) {
	found, err := b.findEntry(path)
	if err != nil {
		return editEntry{}, err
	}
	return found, b.vacate(found)
}

// vacate removes whatever an entry names, unless that is a directory with something in it.
func (b *Builder) vacate(found editEntry) error {
	if found.handle == nil {
		return nil
	}
	// The old chunks must be committed before they are deleted, and deleted before new ones come.
	if err := b.awaitChunks(); err != nil {
		return err
	}
	if found.handle.isDir {
		// Its latest record must be stored before it can be erased.
		if err := b.commitRecords(true); err != nil {
			return err
		}
	}
	found, err := b.edit.findExisting(found.Entry)
	if err != nil {
		return err
	}
	if found.record.subtree.entries > 0 {
		return errDirInTheWay
	}
	unlinkErr := b.edit.unlink(found)
	commitErr := b.commit()
	return cmp.Or(unlinkErr, commitErr)
}
