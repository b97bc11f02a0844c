package mount

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/mountcall"
	"github.com/osierfs/osier/internal/vfs"
)

// The kernel raises inotify events only for system calls, and for none of FUSE's notifications. So after a
// command's change, a thread of the notifier's process replays it: it calls mkdir, unlink, utimensat and so on
// through the mount (replayer.go). This file answers those calls with success, and changes nothing. Three rules
// make that safe, whatever else is happening:
//
//   - Before each call the thread checks in, by looking up a secret name in the directory that it has open. That
//     proves to the thread that the directory is ours, and tells us the thread's ID as requests carry it. From
//     then on no request of that thread can change the volume.
//   - The calls act on phantoms: made-up nodes, whose entries expire at once. Any other thread that meets such an
//     entry must ask us about the name again, and is told the truth.
//   - A name whose real node the kernel holds gets no phantom. The kernel would drop that node's entry, and
//     detach any mount on it. The creation or deletion is then refused, and the thread touches the name instead.

// A replay is the events of one directory, while the notifier's process is raising them.
type replay struct {
	dir    *vfs.Handle
	events []vfs.Event
	begun  atomic.Bool // The thread has checked in.
}

// An action is what a thread says that it is about to do for an event.
type action byte

const (
	replacing action = 'r' // It deletes the entry, creates it, or does both.
	touching  action = 't' // It sets the entry's times.
)

// checkInFormat makes the name by which a thread checks in: the replay's reserved name, the action, and the
// index of the event.
const checkInFormat = "%s %c %d"

// A step is what a thread has last checked in for. It serves one request at a time, since a thread waits for
// each reply.
type step struct {
	replay *replay
	event  vfs.Event

	mu sync.Mutex
	// deleting and creating say which calls are still to come.
	deleting, creating bool
	// phantom is the node that the name is to seem to have, or zero for none.
	phantom uint64
	// pretended is set once a lookup has told the kernel so. Until then its entry may be a real one.
	pretended bool
}

// replays holds the replays in progress.
type replays struct {
	// pending counts the changes that have committed, and whose events have yet to be raised.
	pending  atomic.Int32
	phantoms atomic.Uint64 // counts them, to number them

	mu     sync.Mutex
	byName map[string]*replay // by reserved name
	steps  map[uint32]*step   // by thread
}

func (r *replays) init() { r.byName, r.steps = map[string]*replay{}, map[uint32]*step{} }

func (r *replays) start(name string, started *replay) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.byName[name] = started
}

// end forgets a replay. Its thread must have returned from its last call, or else that call would be carried out.
func (r *replays) end(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for thread, s := range r.steps {
		if s.replay == r.byName[name] {
			delete(r.steps, thread)
		}
	}
	delete(r.byName, name)
}

// checkIn answers the lookup of a reserved name at which no tree is parked.
func (r *replays) checkIn(e vfs.Entry, thread uint32) fuse.Status {
	var name string
	var act action
	var index uint
	if _, err := fmt.Sscanf(e.Name, checkInFormat, &name, &act, &index); err != nil {
		return fuse.ENOENT
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	found := r.byName[name]
	// Zero is the ID of every thread outside the mount's PID namespace, so it cannot tell the notifier's apart.
	if found == nil || found.dir != e.Dir || index >= uint(len(found.events)) || thread == 0 {
		return fuse.ENOENT
	}
	s := &step{replay: found, event: found.events[index]}
	s.deleting = act == replacing && s.event.OldType != 0
	s.creating = act == replacing && s.event.NewType != 0
	switch {
	case s.deleting || s.event.NewType == 0:
		s.phantom = r.newPhantom(s.event.OldType)
	case !s.creating:
		s.phantom = r.newPhantom(s.event.NewType)
	}
	r.steps[thread] = s
	found.begun.Store(true)
	return fuse.Status(mountcall.Claimed)
}

// stepOf returns what a thread has checked in for, or nil if it is not replaying.
func (r *replays) stepOf(thread uint32) *step {
	if r.pending.Load() == 0 {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.steps[thread]
}

// A phantom has no state. Its node ID has phantomBit set, and is odd for a directory. Anything else passes for
// a regular file, since inotify tells no other types apart.
const (
	phantomBit = 1 << 63
	// phantomInode is the inode number of every phantom, and of nothing else.
	phantomInode = math.MaxUint64
)

func isPhantom(node uint64) bool { return node&phantomBit != 0 }

func (r *replays) newPhantom(fileType uint32) uint64 {
	node := phantomBit | r.phantoms.Add(1)<<1
	if isDir(fileType) {
		node |= 1
	}
	return node
}

// phantomAttr describes a phantom. It belongs to the caller, who may so do anything with it.
func phantomAttr(node uint64, caller fuse.Caller) fuse.Attr {
	attr := fuse.Attr{Ino: phantomInode, Mode: syscall.S_IFREG | 0o600, Nlink: 1, Owner: caller.Owner}
	if node&1 != 0 {
		attr.Mode = syscall.S_IFDIR | 0o700
	}
	return attr
}

// replyLocked gives the kernel the step's phantom, or a negative entry, with an entry timeout of zero. The caller
// holds mu.
func (s *step) replyLocked(out *fuse.EntryOut, caller fuse.Caller) {
	*out = fuse.EntryOut{NodeId: s.phantom, Attr: phantomAttr(s.phantom, caller)}
	out.SetAttrTimeout(forever)
	s.pretended = true
}

// mayPretend reports whether e is the step's entry, and the kernel holds no real node for it. exists says whether
// the volume has the entry. The caller holds ordering.mu.
func (f *fileSystem) mayPretend(s *step, e vfs.Entry) (may, exists bool) {
	if e.Dir != s.replay.dir || e.Name != s.event.Name {
		return false, false
	}
	h, _, err := f.lookUp(e)
	if err != nil {
		return vfs.IsMissing(err), false
	}
	defer f.release(h)
	return f.nodes.get(h.ID()) == nil, true
}

// mayReplace is mayPretend for a creation or a deletion. Those must also agree with what the volume has by now,
// or else a watcher's last word on the name would be wrong. The kernel holds the directory's inode lock from
// before its lookup, so no other thread can have made an entry since.
func (f *fileSystem) mayReplace(s *step, e vfs.Entry) bool {
	may, exists := f.mayPretend(s, e)
	return may && (exists == (s.event.NewType != 0) || e.Dir.Removed())
}

// replayLookup answers a replaying thread's LOOKUP, or returns false if that must be told the truth.
func (f *fileSystem) replayLookup(s *step, e vfs.Entry, caller fuse.Caller, out *fuse.EntryOut) bool {
	may, _ := f.mayPretend(s, e)
	if may {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.replyLocked(out, caller)
	}
	return may
}

// replayCreate answers a replaying thread's MKNOD or MKDIR.
func (f *fileSystem) replayCreate(s *step, e vfs.Entry, caller fuse.Caller, out *fuse.EntryOut) fuse.Status {
	may := f.mayReplace(s, e)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !may || !s.pretended || !s.creating || s.deleting {
		return fuse.EPERM
	}
	s.creating = false
	s.phantom = f.replays.newPhantom(s.event.NewType)
	s.replyLocked(out, caller)
	return fuse.OK
}

// replayRemove answers a replaying thread's UNLINK or RMDIR.
func (f *fileSystem) replayRemove(s *step, e vfs.Entry) fuse.Status {
	may := f.mayReplace(s, e)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !may || !s.pretended || !s.deleting {
		return fuse.EPERM
	}
	s.deleting, s.pretended = false, false
	s.phantom = 0
	return fuse.OK
}

// replayAttr answers a replaying thread's SETATTR, and any GETATTR of a phantom, with the attributes as they are.
// The kernel applies the reply to a SETATTR even if it has been outdated meanwhile, so it must not be cached.
func (f *fileSystem) replayAttr(in *fuse.InHeader, out *fuse.AttrOut) fuse.Status {
	out.SetTimeout(0)
	if isPhantom(in.NodeId) {
		out.Attr = phantomAttr(in.NodeId, in.Caller)
		return fuse.OK
	}
	h := f.nodes.get(in.NodeId)
	attr, err := h.Attr()
	f.fillAttr(&out.Attr, h, &attr)
	return f.status(err)
}
