package adopt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// compareBytes is how much of a file is compared at once.
const compareBytes = 1 << 20

// A verifier compares a folder with a volume. It shares no code with the import, so that a fault there shows.
type verifier struct {
	ctx     context.Context
	advance func(bytes int)
	// above has the volume's directories from its top down to the entry that was compared last.
	above []vfs.Subtree
	// zones and inodes pair the files that have hard links in the volume with those in the folder.
	zones  map[hostInode]string
	inodes map[string]hostInode

	hostData, storedData []byte
}

// verify returns an error that names the first difference between a store and the folder at dir.
// It opens the store afresh, so it reads what a mount will read and not what the import had in memory.
func (a *adoption) verify(store, dir string, dataBytes int64) error {
	advance, end := a.Progress("verifying", dataBytes)
	defer end()
	v, err := vfs.Open(store, vfs.Options{Settings: engine.Settings{ReadOnly: true}})
	if err != nil {
		return err
	}
	return errors.Join(compare(a.ctx, v.Root(), dir, advance), v.Close())
}

// compare does the work of verify, for any directory of a volume.
func compare(ctx context.Context, top *vfs.Handle, dir string, advance func(bytes int)) error {
	return top.ReadSubtree(func(tree vfs.Subtree) error {
		v := &verifier{
			ctx: ctx, advance: advance, above: []vfs.Subtree{tree},
			zones: map[hostInode]string{}, inodes: map[string]hostInode{},
			hostData: make([]byte, compareBytes), storedData: make([]byte, compareBytes),
		}
		return walk(ctx, dir, v.visit)
	})
}

func (v *verifier) visit(e *entry) error {
	if e.depth > 0 {
		child, err := v.above[e.depth-1].Child(e.name)
		if err != nil {
			return e.failure("verify", err)
		}
		v.above = append(v.above[:e.depth], child)
	}
	difference, err := v.difference(e, v.above[e.depth])
	if err != nil {
		return fmt.Errorf("verifying %s: %w", e.path, err)
	}
	if difference != "" {
		return fmt.Errorf("%s and its copy differ in their %s", e.path, difference)
	}
	return nil
}

// difference returns what differs between an entry and its copy, or "".
func (v *verifier) difference(e *entry, stored vfs.Subtree) (string, error) {
	attr := stored.Attr()
	hostXattrs, err := e.xattrs(v.hostData)
	storedXattrs, storedErr := stored.Xattrs()
	_, seen := v.zones[e.inode()]
	switch {
	case err != nil || storedErr != nil:
		return "", errors.Join(err, storedErr)
	case attr.Mode != e.stat.Mode || attr.Device != e.stat.Rdev:
		return "type or mode", nil
	case attr.UID != e.stat.Uid || attr.GID != e.stat.Gid:
		return "owner or group", nil
	case !maps.EqualFunc(hostXattrs, storedXattrs, bytes.Equal):
		return "extended attributes or ACLs", nil
	case !v.pairLinks(e, stored):
		return "hard links", nil
	case !attr.Mtime.Equal(time.Unix(e.stat.Mtim.Unix())):
		return "modification time", nil
	}
	switch e.kind() {
	case unix.S_IFDIR:
		var names []string
		err := stored.List(func(name string, _ vfs.Subtree) bool {
			names = append(names, name)
			return true
		})
		return unless(slices.Equal(names, e.names), "entries"), err
	case unix.S_IFLNK:
		n, err := unix.Readlinkat(e.dirFd, e.name, v.hostData)
		return unless(err == nil && string(v.hostData[:n]) == stored.Target(), "target"), err
	case unix.S_IFREG:
		if !seen {
			same, err := v.sameContents(e, stored)
			return unless(same, "contents"), err
		}
	}
	return "", nil
}

func unless(same bool, difference string) string {
	if same {
		return ""
	}
	return difference
}

// pairLinks reports whether the names so far lead to one file in the volume exactly if they do in the folder.
func (v *verifier) pairLinks(e *entry, stored vfs.Subtree) bool {
	if !e.isLinked() {
		return stored.Names() == 1
	}
	zone := stored.ZoneID()
	if first, seen := v.zones[e.inode()]; seen {
		return zone == first && zone != ""
	}
	_, taken := v.inodes[zone]
	v.zones[e.inode()] = zone
	if zone != "" { // A file whose other names are outside the folder has no zone.
		v.inodes[zone] = e.inode()
	}
	return !taken
}

// sameContents compares two regular files. It skips the ranges that are holes in both.
func (v *verifier) sameContents(e *entry, stored vfs.Subtree) (bool, error) {
	contents, size := stored.Contents(), e.stat.Size
	if contents.Length != size || size == 0 {
		return contents.Length == size, nil
	}
	// O_NONBLOCK: if the entry has become a FIFO, the open must not wait for a writer.
	f, err := e.open(unix.O_NONBLOCK)
	if err != nil {
		return false, err
	}
	defer f.Close()
	for at := int64(0); at < size; {
		if v.ctx.Err() != nil {
			return false, context.Cause(v.ctx)
		}
		if contents.Stored < size {
			storedData, err := contents.NextData(stored.View(), at)
			if err != nil {
				return false, err
			}
			at = min(storedData, nextData(f, at, size))
		}
		n := min(compareBytes, size-at)
		_, err := f.ReadAt(v.hostData[:n], at)
		if err := errors.Join(err, contents.Read(stored.View(), v.storedData[:n], at)); err != nil {
			return false, err
		}
		if !bytes.Equal(v.hostData[:n], v.storedData[:n]) {
			return false, nil
		}
		v.advance(int(n))
		at += n
	}
	return true, nil
}

// nextData returns the first offset from at on that may hold data, or size.
func nextData(f *os.File, at, size int64) int64 {
	next, err := f.Seek(at, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return size
	case err != nil: // The host cannot find holes.
		return at
	}
	return next
}
