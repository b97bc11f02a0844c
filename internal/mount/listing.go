package mount

import (
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// dots is the number of offsets that "." and ".." take.
const dots = 2

// listings are the directories that are open.
type listings struct {
	mu   sync.Mutex
	open map[uint64]*listing
	last uint64
}

// A listing remembers the names that it has given out. An offset stands for one
// of them, and reading resumes after that name, so entries that come and go
// meanwhile do not shift the others. The kernel sends it one request at a time.
type listing struct {
	names []byte
	ends  []int
}

// nameAt returns the name of the entry before an offset.
func (l *listing) nameAt(offset uint64) string {
	if offset <= dots {
		return ""
	}
	start, i := 0, offset-dots-1
	if i > 0 {
		start = l.ends[i-1]
	}
	return string(l.names[start:l.ends[i]])
}

// next returns the offset after the next name to be added.
func (l *listing) next() uint64 { return uint64(dots + len(l.ends) + 1) }

func (l *listing) add(name string) {
	l.names = append(l.names, name...)
	l.ends = append(l.ends, len(l.names))
}

func (f *fileSystem) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	f.listings.mu.Lock()
	defer f.listings.mu.Unlock()
	f.listings.last++
	out.Fh = f.listings.last
	f.listings.open[out.Fh] = &listing{}
	return fuse.OK
}

func (f *fileSystem) ReleaseDir(in *fuse.ReleaseIn) {
	f.listings.mu.Lock()
	defer f.listings.mu.Unlock()
	delete(f.listings.open, in.Fh)
}

func (f *fileSystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.list(in, func(e fuse.DirEntry, _ *vfs.Listed) bool { return out.AddDirEntry(e) })
}

func (f *fileSystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	var spare []*vfs.Handle
	status := f.list(in, func(e fuse.DirEntry, listed *vfs.Listed) bool {
		entry := out.AddDirLookupEntry(e)
		if entry != nil && listed != nil {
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

// list offers entries to add until it has no more room. The dots are not Listed.
func (f *fileSystem) list(in *fuse.ReadIn, add func(fuse.DirEntry, *vfs.Listed) bool) fuse.Status {
	f.listings.mu.Lock()
	l := f.listings.open[in.Fh]
	f.listings.mu.Unlock()
	dir, offset := f.nodes.get(in.NodeId), in.Offset
	if offset == 0 {
		*l = listing{}
	}
	if offset >= l.next() {
		// The offset is from another opening of the directory. Count up to it.
		err := dir.List(l.nameAt(l.next()-1), func(e vfs.Listed) bool {
			l.add(e.Name)
			return offset >= l.next()
		})
		if err != nil || offset >= l.next() {
			return f.status(err)
		}
	}
	for i, e := range [dots]fuse.DirEntry{{Name: ".", Ino: dir.Inode()}, {Name: "..", Ino: dir.ParentInode()}} {
		if e.Mode, e.Off = syscall.S_IFDIR, uint64(i+1); offset < e.Off && !add(e, nil) {
			return fuse.OK
		}
	}
	added := false
	err := dir.List(l.nameAt(offset), func(e vfs.Listed) bool {
		// An entry that is read again, in the same place, keeps its offset.
		if offset = max(offset, dots) + 1; offset < l.next() && l.nameAt(offset) != e.Name {
			offset = l.next()
		}
		if !add(fuse.DirEntry{Name: e.Name, Mode: e.Attr.Mode, Ino: e.Attr.Inode, Off: offset}, &e) {
			return false
		}
		if added = true; offset == l.next() {
			l.add(e.Name)
		}
		return true
	})
	if added {
		return fuse.OK // Lookups have been counted. The next request meets any error again.
	}
	return f.status(err)
}
