package mount

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// eagerListings is how many replies, after a file has been looked up, tell the kernel all
// about their files. That saves grep a request for each, and would cost find dearly.
const eagerListings = 64

// OpenDir is declined, which also has the kernel cache listings.
func (f *fileSystem) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.ENOSYS
}

func (f *fileSystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.list(in, func(e fuse.DirEntry, _ *vfs.Listed) bool { return out.AddDirEntry(e) })
}

func (f *fileSystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	f.order.mu.RLock()
	defer f.order.mu.RUnlock()
	var spare []*vfs.Handle
	eager := f.eagerness.Add(-1) >= 0
	status := f.list(in, func(e fuse.DirEntry, listed *vfs.Listed) bool {
		entry := out.AddDirLookupEntry(e)
		if entry != nil && listed != nil && (eager || isDir(e.Mode)) {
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

// list offers entries to add until it has no more room. The dots are not Listed.
func (f *fileSystem) list(in *fuse.ReadIn, add func(fuse.DirEntry, *vfs.Listed) bool) fuse.Status {
	dir := f.nodes.get(in.NodeId)
	if in.Offset == endOffset {
		return f.endListing(dir)
	}
	after, err := f.offsets.nameBefore(dir, in.Offset)
	if err != nil {
		return f.status(err)
	}
	f.offsets.give(dir.ID(), nil) // The dots alone start the kernel's cache.
	for i, e := range [dots]fuse.DirEntry{{Name: ".", Ino: dir.Inode()}, {Name: "..", Ino: dir.ParentInode()}} {
		e.Mode, e.Off = syscall.S_IFDIR, uint64(i+1)
		if in.Offset < e.Off && !add(e, nil) {
			return fuse.OK
		}
	}
	names, ended := make([]string, 0, 64), false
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
		names, ended = append(names, l.Name), l.Last()
		return true
	})
	switch {
	case len(names) > 0:
	case err != nil || in.Offset <= dots:
		return f.status(err)
	case dir.Removed():
		return statusStale // The reader has seen a part of a tree that was whole until it went.
	default:
		return f.endListing(dir)
	}
	if !ended || in.Offset != 0 { // In a small directory, a search finds them soon enough.
		f.offsets.give(dir.ID(), names)
	}
	return fuse.OK // Lookups have been counted. The next request meets any error again.
}

// dirChanged must follow each request that changes the names of a directory.
//
// The kernel checks that a cached listing is fresh only when a reader starts in a complete
// one. A listing that was half cached at the change would be completed, and readers who
// started after the change would go on in it. With its pages gone, it is started anew.
func (f *fileSystem) dirChanged(dir *vfs.Handle) {
	if f.offsets.takeListed(dir.ID()) {
		f.dropListing(dir.ID())
	} else {
		f.dropAttr(dir.ID())
	}
}

// endListing gives the empty reply, on which the kernel takes its cached listing for complete.
//
// A reader whose last name has been removed cannot find its place in that cache, and asks us.
// But if the cache ends exactly with a page, the kernel tells that reader that the directory
// has ended. So once a name has left a directory, such a listing is not left in the cache.
func (f *fileSystem) endListing(dir *vfs.Handle) fuse.Status {
	if !f.offsets.hasDeparted(dir.ID()) {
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
		f.dropListing(dir.ID())
	}
	return fuse.OK
}

// cachedEntryBytes returns the size of a fuse_dirent.
func cachedEntryBytes(name string) int64 {
	const headerBytes, alignment = 24, 8
	return (headerBytes + int64(len(name)) + alignment - 1) &^ (alignment - 1)
}
