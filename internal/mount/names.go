package mount

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// This file has the handlers that look up or change names. They hold ordering.mu shared, so that
// no command commits meanwhile.

func (f *fileSystem) entry(dir uint64, name string) vfs.Entry {
	return vfs.Entry{Dir: f.nodes.get(dir), Name: name}
}

// fillEntry describes a node in a reply, and increments its lookup count. It reports whether the node
// table has taken over the caller's reference to the handle.
func (f *fileSystem) fillEntry(out *fuse.EntryOut, h *vfs.Handle, a *vfs.Attr) (kept bool) {
	out.NodeId, out.Generation = h.ID(), uint64(f.generation)
	out.SetEntryTimeout(forever)
	out.SetAttrTimeout(f.fillAttr(&out.Attr, h, a))
	return f.nodes.add(h)
}

// replyEntry is fillEntry, but always takes over the caller's reference.
func (f *fileSystem) replyEntry(out *fuse.EntryOut, h *vfs.Handle, a *vfs.Attr) fuse.Status {
	if !f.fillEntry(out, h, a) {
		f.release(h)
	}
	return fuse.OK
}

func (f *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	f.order.mu.RLock()
	defer f.order.mu.RUnlock()
	e := f.entry(in.NodeId, name)
	if f.isReserved(name) {
		return f.lookUpReserved(e, in.Pid, out)
	}
	if s := f.replays.stepOf(in.Pid); s != nil && f.replayLookup(s, e, in.Caller, out) {
		return fuse.OK
	}
	f.order.noteLookup(e, in.Pid)
	h, attr, err := f.lookUp(e)
	status := f.status(err)
	if status == fuse.ENOENT {
		status = f.order.statusForMissing(e.Dir, in.Pid)
	}
	switch status {
	case fuse.OK:
		if !isDir(attr.Mode) {
			f.plusRepliesLeft.Store(plusReplies)
		}
		return f.replyEntry(out, h, &attr)
	case fuse.ENOENT:
		// With node ID zero, this is a negative entry. A cached one would keep a deletion from being replayed.
		if f.replays.pending.Load() == 0 {
			out.SetEntryTimeout(forever)
		}
		return fuse.OK
	}
	return status
}

// lookUp returns what the kernel is told that an entry leads to: the volume's inode, or else a placeholder.
func (f *fileSystem) lookUp(e vfs.Entry) (*vfs.Handle, vfs.Attr, error) {
	h, attr, err := f.volume.Lookup(e)
	if vfs.IsMissing(err) {
		return f.lookUpPlaceholder(e)
	}
	return h, attr, err
}

// lookUpReserved looks up a reserved name, which exists only if a tree is parked under it. The other
// reserved names are those of tickets and replays. The kernel does not cache their errors.
func (f *fileSystem) lookUpReserved(e vfs.Entry, thread uint32, out *fuse.EntryOut) fuse.Status {
	top := f.parking.find(e)
	if top == nil {
		return f.replays.checkIn(e, thread)
	}
	attr, err := top.Attr()
	if err != nil {
		f.release(top)
		return f.status(err)
	}
	return f.replyEntry(out, top, &attr)
}

// create serves MKNOD, MKDIR and SYMLINK.
func (f *fileSystem) create(in *fuse.InHeader, name string, spec vfs.CreateSpec, out *fuse.EntryOut) fuse.Status {
	if f.isReserved(name) {
		return fuse.EPERM
	}
	f.order.mu.RLock()
	defer f.order.mu.RUnlock()
	e := f.entry(in.NodeId, name)
	if s := f.replays.stepOf(in.Pid); s != nil {
		return f.replayCreate(s, e, in.Caller, out)
	}
	spec.UID, spec.GID = in.Uid, in.Gid
	h, attr, err := f.volume.Create(e, spec)
	switch status := f.status(err); status {
	case fuse.OK:
		f.dirChanged(e.Dir)
		return f.replyEntry(out, h, &attr)
	case fuse.Status(syscall.EEXIST):
		// The kernel believed the name to be free, so a command has just made it. ESTALE makes an
		// open with O_CREAT look the name up again, and open what is there.
		return statusStale
	case fuse.ENOENT:
		return f.order.statusForMissing(e.Dir, in.Pid)
	default:
		return status
	}
}

func (f *fileSystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(&in.InHeader, name, vfs.CreateSpec{Mode: in.Mode, Umask: in.Umask, Device: uint64(in.Rdev)}, out)
}

// Mkdir with a reserved name makes nothing. It is how a command proves that it may write to the
// directory: the kernel has checked that before it sends the request.
func (f *fileSystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	if f.isReserved(name) {
		return f.tickets.grant(ticketIn(name), f.nodes.get(in.NodeId), WritableMount|WritableDir)
	}
	return f.create(&in.InHeader, name, vfs.CreateSpec{Mode: syscall.S_IFDIR | in.Mode, Umask: in.Umask}, out)
}

func (f *fileSystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(in, name, vfs.CreateSpec{Mode: syscall.S_IFLNK, Target: target}, out)
}

// Tmpfile makes a file without a name. The kernel sends a RELEASE for it later, which we can ignore.
func (f *fileSystem) Tmpfile(_ <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	h, attr, err := f.volume.CreateTemp(f.nodes.get(in.NodeId), vfs.CreateSpec{Mode: in.Mode, Umask: in.Umask, UID: in.Uid, GID: in.Gid})
	if err != nil {
		return f.status(err)
	}
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return f.replyEntry(&out.EntryOut, h, &attr)
}

func (f *fileSystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	if f.isReserved(name) {
		return fuse.EPERM
	}
	f.order.mu.RLock()
	defer f.order.mu.RUnlock()
	h := f.nodes.get(in.Oldnodeid)
	e := f.entry(in.NodeId, name)
	attr, err := f.volume.Link(h, e)
	if err == nil {
		f.dirChanged(e.Dir)
		f.fillEntry(out, h, &attr) // The node table already has its reference to h.
	}
	return f.status(err)
}

func (f *fileSystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := f.nodes.get(in.NodeId).Readlink()
	return []byte(target), f.status(err)
}

func (f *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.remove(in, name, f.volume.Unlink)
}

func (f *fileSystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.remove(in, name, f.volume.Rmdir)
}

// remove serves UNLINK and RMDIR.
func (f *fileSystem) remove(in *fuse.InHeader, name string, remove func(vfs.Entry) error) fuse.Status {
	f.order.mu.RLock()
	defer f.order.mu.RUnlock()
	e := f.entry(in.NodeId, name)
	if s := f.replays.stepOf(in.Pid); s != nil {
		return f.replayRemove(s, e)
	}
	if f.order.mayBeStale(e, in.Pid) {
		return statusStale
	}
	if f.pins.has(e) {
		return fuse.EBUSY
	}
	f.offsets.noteRemoval(e.Dir.ID(), name)
	err := remove(e)
	if err == nil {
		f.dirChanged(e.Dir)
	}
	return f.status(err)
}

func (f *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	if f.isReserved(to) {
		return fuse.EPERM
	}
	f.order.mu.RLock()
	defer f.order.mu.RUnlock()
	src, dst := f.entry(in.NodeId, from), f.entry(in.Newdir, to)
	if f.order.mayBeStale(src, in.Pid) || f.order.mayBeStale(dst, in.Pid) {
		return statusStale
	}
	if f.pins.has(src) || f.pins.has(dst) {
		return fuse.EBUSY
	}
	f.offsets.noteRemoval(src.Dir.ID(), from)
	if err := f.rename(in, src, dst); err != nil {
		return f.status(err)
	}
	f.dirChanged(src.Dir)
	if src.Dir != dst.Dir {
		f.dirChanged(dst.Dir)
	}
	f.invalidateRenamed(dst, src.Dir)
	if in.Flags == unix.RENAME_EXCHANGE {
		f.invalidateRenamed(src, dst.Dir)
	}
	return fuse.OK
}

func (f *fileSystem) rename(in *fuse.RenameIn, src, dst vfs.Entry) error {
	replace := in.Flags&unix.RENAME_NOREPLACE == 0
	switch in.Flags &^ unix.RENAME_NOREPLACE {
	case 0:
		return f.volume.Rename(src, dst, replace)
	case unix.RENAME_WHITEOUT:
		return f.volume.RenameWhiteout(src, dst, replace, in.Uid, in.Gid)
	case unix.RENAME_EXCHANGE:
		return f.volume.Exchange(src, dst)
	}
	return syscall.EINVAL
}

// invalidateRenamed invalidates the attributes of the node that a rename has put at e, since its ctime
// has changed. For a directory that has come from another parent it also invalidates the listing,
// which has the inode number of "..".
func (f *fileSystem) invalidateRenamed(e vfs.Entry, from *vfs.Handle) {
	h, _, err := f.volume.Lookup(e)
	if err != nil {
		return
	}
	if h.IsDir() && e.Dir != from {
		f.invalidateListing(h.ID())
	} else {
		f.invalidateAttr(h.ID())
	}
	f.release(h)
}
