package mount

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// plusReplies is how many READDIRPLUS replies, after a LOOKUP of a file, carry the attributes of files
// as well as those of directories. That saves a program such as grep a LOOKUP for each file. Doing it
// always would slow down find, which looks up no files.
const plusReplies = 64

// OpenDir is declined. That saves its requests, and makes the kernel cache listings.
func (f *fileSystem) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.ENOSYS
}

func (f *fileSystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.list(in, func(e fuse.DirEntry, _ *vfs.Listed) bool { return out.AddDirEntry(e) })
}

func (f *fileSystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	f.order.mu.RLock()
	defer f.order.mu.RUnlock()
	// The callback runs under the volume's lock, so references that the node table does not take over
	// are released afterwards.
	var spare []*vfs.Handle
	withFiles := f.plusRepliesLeft.Add(-1) >= 0
	status := f.list(in, func(e fuse.DirEntry, listed *vfs.Listed) bool {
		entry := out.AddDirLookupEntry(e)
		if entry != nil && listed != nil && (withFiles || isDir(e.Mode)) {
			if h := listed.Handle(); !f.fillEntry(entry, h, &listed.Attr) {
				spare = append(spare, h)
			}
		}
		return entry != nil
	})
	for _, h := range spare {
		f.release(h)
	}
	return status
}

func isDir(mode uint32) bool { return mode&syscall.S_IFMT == syscall.S_IFDIR }

// list serves READDIR and READDIRPLUS. It passes entries to add until add reports that the reply is
// full. For "." and ".." it passes a nil *vfs.Listed.
func (f *fileSystem) list(in *fuse.ReadIn, add func(fuse.DirEntry, *vfs.Listed) bool) fuse.Status {
	dir := f.nodes.get(in.NodeId)
	if in.Offset == endOffset {
		return f.endListing(dir)
	}
	after, err := f.offsets.nameBefore(dir, in.Offset)
	if err != nil {
		return f.status(err)
	}
	f.offsets.noteReply(dir.ID(), nil) // Even a reply of only the dots starts the kernel's cached listing.
	for i, e := range [dots]fuse.DirEntry{{Name: ".", Ino: dir.Inode()}, {Name: "..", Ino: dir.ParentInode()}} {
		e.Mode, e.Off = syscall.S_IFDIR, uint64(i+1)
		if in.Offset < e.Off && !add(e, nil) {
			return fuse.OK
		}
	}
	names := make([]string, 0, 64)
	ended := false
	var listed vfs.Listed
	err = dir.List(after, func(l vfs.Listed) bool {
		e := fuse.DirEntry{Name: l.Name, Mode: l.Attr.Mode, Ino: l.Attr.Inode, Off: f.offsets.after(l.Name)}
		listed = l
		if l.Last() {
			e.Off = endOffset
		}
		if !add(e, &listed) {
			return false
		}
		names = append(names, l.Name)
		ended = l.Last()
		return true
	})
	switch {
	case len(names) > 0:
	case err != nil || in.Offset <= dots:
		return f.status(err)
	case dir.Removed():
		// A command removed the directory while it was being read. Ending the listing here would
		// show the reader a part of it, a state that it never had.
		return statusStale
	default:
		return f.endListing(dir)
	}
	// If the whole directory fits in one reply, its names are not worth remembering: nameBefore can
	// search for one.
	if !ended || in.Offset != 0 {
		f.offsets.noteReply(dir.ID(), names)
	}
	// The reply must go out even after an error, since its lookups have been counted. The next request
	// will meet the error again.
	return fuse.OK
}

// dirChanged must follow each request that changes the names in a directory.
//
// The kernel checks that a cached listing is fresh only when a reader starts in a complete one. A
// listing that was half cached at the change would be completed, and readers that started after the
// change would go on in it. Invalidating its pages makes the kernel start it anew.
func (f *fileSystem) dirChanged(dir *vfs.Handle) {
	if f.offsets.takeCached(dir.ID()) {
		f.invalidateListing(dir.ID())
	} else {
		f.invalidateAttr(dir.ID())
	}
}

// endListing gives the empty reply, on which the kernel marks its cached listing as complete.
//
// A reader whose last name has been removed cannot find its offset in that cache, and normally asks
// us. But if the cached listing ends exactly at the end of a page, the kernel tells that reader that
// the directory has ended. So once a name has been removed from a directory, this works out where the
// listing ends, and invalidates it in that case.
func (f *fileSystem) endListing(dir *vfs.Handle) fuse.Status {
	if !f.offsets.hasRemovals(dir.ID()) {
		return fuse.OK
	}
	filled := cachedEntryBytes(".") + cachedEntryBytes("..")
	err := dir.List("", func(l vfs.Listed) bool {
		size := cachedEntryBytes(l.Name)
		if filled+size > pageBytes { // An entry never straddles two pages.
			filled = 0
		}
		filled += size
		return true
	})
	if err != nil || filled == pageBytes {
		f.invalidateListing(dir.ID())
	}
	return fuse.OK
}

// cachedEntryBytes returns the size of a fuse_dirent.
func cachedEntryBytes(name string) int64 {
	const headerBytes, alignment = 24, 8
	return (headerBytes + int64(len(name)) + alignment - 1) &^ (alignment - 1)
}
