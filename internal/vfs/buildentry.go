package vfs

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/content"
)

// A BuildSpec describes an inode that a Builder is to make. Umask is ignored, and nothing is
// inherited from the directory.
type BuildSpec struct {
	CreateSpec
	Mtime time.Time
	Atime time.Time // if zero, the time at which the build began
	Size  int64     // of a regular file; the parts that LoadData does not fill are holes
}

// A newEntry is the state of a Builder between Begin and End.
type newEntry struct {
	// inode has the record and its place. It has a handle only if it is a directory, which
	// Begin has already added. Anything else is added by End, when its stored bytes are known.
	inode    dirtyInode
	entry    editEntry      // where End is to add it
	contents content.Stream // of a regular file
}

// ErrXattrListFull reports an extended attribute for whose name an inode has no room.
var ErrXattrListFull = errors.New("the list of extended attributes is full")

// Begin starts an entry, to which LoadData and SetXattr apply until End is called. The empty
// path is the top directory.
//
// As in tar, a later entry replaces an earlier one with the same path. There are two exceptions:
// a directory only gives new attributes to an earlier directory, and nothing replaces a directory
// that has entries.
func (b *Builder) Begin(path []string, spec *BuildSpec) error {
	assert.That(b.current.inode.record == nil, "a Builder's last entry has ended before the next begins")
	isSymlink := spec.Mode&syscall.S_IFMT == syscall.S_IFLNK
	if isSymlink && (spec.check() != nil || strings.Contains(spec.Target, "\x00")) {
		return fmt.Errorf("a symlink's target must be 1 to %d bytes without a NUL, and this has %d", maxTargetBytes, len(spec.Target))
	}
	r := spec.record(b.edit.now)
	r.Mtime = spec.Mtime
	if !spec.Atime.IsZero() {
		r.Atime = spec.Atime
	}
	if r.isDir() {
		return b.beginDir(path, r)
	}
	found, err := b.findAndVacate(path)
	if err != nil {
		return err
	}
	b.current = newEntry{inode: dirtyInode{at: found.entryAt, record: r}, entry: found}
	if !r.isFile() {
		return nil
	}
	b.current.contents = *r.stream(found.entryAt)
	r.Size = spec.Size
	if err := r.checkRange(spec.Size, 0); err != nil {
		return err
	}
	return b.checkRoom(spec.Size)
}

// checkRoom fails with EDQUOT if the tree has no room for a file of a size.
func (b *Builder) checkRoom(size int64) error {
	if b.roomBytes == NoQuota {
		return nil
	}
	top, err := b.edit.modify(b.path[0])
	if err == nil && top.subtree.bytes+uint64(size) > b.roomBytes {
		return syscall.EDQUOT
	}
	return err
}

// beginDir creates a directory, or gives the attributes in r to one that exists.
func (b *Builder) beginDir(path []string, r *record) error {
	h, err := b.descend(path)
	if errors.Is(err, errFileInTheWay) {
		// Replace the file. If it lies further up the path it stays, and is an error again.
		if _, err := b.findAndVacate(path); err != nil {
			return err
		}
		h, err = b.descend(path)
	}
	if err != nil {
		return err
	}
	dir, err := b.edit.modify(h)
	if err != nil {
		return err
	}
	b.current = newEntry{inode: *dir}
	dir.UID, dir.GID = r.UID, r.GID
	dir.Atime, dir.Mtime = r.Atime, r.Mtime
	return b.edit.chmod(dir, r.Mode) // An ACL from an earlier entry must follow the mode.
}

// LoadData reads the bytes from start up to end of the current entry, a regular file. start
// must be a multiple of content.ChunkBytes, and no two calls may touch the same chunk.
func (b *Builder) LoadData(data io.Reader, start, end int64) error {
	batch := b.edit.batch
	err := b.withoutView(func() error { return b.loader.Load(batch, &b.current.contents, data, start, end) })
	if err != nil {
		return err
	}
	b.current.inode.StoredBytes = b.current.contents.Stored
	if batch.Bytes() > maxBuildBatchBytes {
		return b.commit()
	}
	return nil
}

// SetXattr sets an extended attribute of the current entry. An access ACL also sets the mode.
// After ErrXattrListFull nothing has changed, and the build may go on.
func (b *Builder) SetXattr(name string, value []byte) error {
	inode := &b.current.inode
	old, err := readXattr(b.edit.view, inode.at, inode.record, name)
	if err != nil {
		return err
	}
	if old == nil && inode.xattrBytes+listedBytes(name) > MaxXattrBytes {
		return ErrXattrListFull
	}
	if err := b.edit.setXattr(inode, name, value, old != nil); err != nil {
		return fmt.Errorf("attribute %q: %w", name, err)
	}
	return nil
}

// End completes the current entry.
func (b *Builder) End() error {
	if r := b.current.inode.record; !r.isDir() {
		if _, err := b.edit.add(b.current.entry, r); err != nil {
			return err
		}
	}
	b.current.inode.record = nil
	return b.commit()
}

// Link makes path another name of the earlier entry at oldPath, which must not be a directory.
// It replaces an earlier entry at path as Begin does. It may not be called between Begin and End.
func (b *Builder) Link(oldPath, path []string) error {
	assert.That(b.current.inode.record == nil, "a Builder's last entry has ended before a link is made")
	if err := b.link(oldPath, path); err != nil {
		return err
	}
	return b.commit()
}

func (b *Builder) link(oldPath, path []string) error {
	// The file is about to move to a zone of its own, and all its chunks must move with it.
	if err := b.awaitChunks(); err != nil {
		return err
	}
	source, err := b.findEntry(oldPath)
	if err != nil {
		return err
	}
	if source.handle == nil || source.handle.isDir {
		return errors.New("it links to no earlier file")
	}
	// Finding the new path may commit, which releases the edit's own use of the handle.
	b.edit.volume.handles.retain(source.handle)
	defer b.edit.releaseLater(source.handle)
	found, err := b.findEntry(path)
	if err != nil || found.handle == source.handle {
		return err
	}
	if err := b.vacate(found); err != nil {
		return err
	}
	_, err = b.edit.link(source.handle, found)
	return err
}
