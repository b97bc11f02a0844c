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
	if in.Offset == endOffset {
		return fuse.OK
	}
	dir := f.nodes.get(in.NodeId)
	after, err := f.offsets.nameBefore(dir, in.Offset)
	if err != nil {
		return f.status(err)
	}
	for i, e := range [dots]fuse.DirEntry{{Name: ".", Ino: dir.Inode()}, {Name: "..", Ino: dir.ParentInode()}} {
		if e.Mode, e.Off = syscall.S_IFDIR, uint64(i+1); in.Offset < e.Off && !add(e, nil) {
			return fuse.OK
		}
	}
	names, ended := make([]string, 0, 64), false
	var listed vfs.Listed
	err = dir.List(after, func(l vfs.Listed) bool {
		e := fuse.DirEntry{Name: l.Name, Mode: l.Attr.Mode, Ino: l.Attr.Inode, Off: f.offsets.after(l.Name)}
		if listed = l; l.Last() {
			e.Off = endOffset
		}
		if !add(e, &listed) {
			return false
		}
		names, ended = append(names, l.Name), l.Last()
		return true
	})
	if len(names) == 0 {
		return f.status(err)
	}
	if ended && in.Offset == 0 {
		names = nil // In a small directory, a search finds them soon enough.
	}
	f.offsets.give(dir.ID(), names)
	return fuse.OK // Lookups have been counted. The next request meets any error again.
}
