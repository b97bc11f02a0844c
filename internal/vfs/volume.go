// Package vfs is Osier's file system. It holds every rule about names, attributes
// and contents; a mount and package volume only translate requests.
//
// Files are reached through Handles, as with the *at system calls. A broken rule
// is reported as a bare syscall.Errno. Any other error comes from the store.
// Permissions are the caller's to check.
//
// Every operation is atomic. After a crash the volume holds the result of some
// prefix of the operations, which includes all before the last Sync.
package vfs

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// Kind tells a volume's store from others.
const Kind = "volume"

// Options configure a Volume. The zero value means the defaults.
type Options struct {
	engine.Settings
	// ZoneBytes, if set, gives any file or directory that outgrows it a zone of
	// its own; with 1, everything gets one, like an inode. A zone is renamed with
	// no work in the tree at all, but clones and removals must visit each.
	ZoneBytes int64
}

// A Volume is an open file system. It is safe for concurrent use.
type Volume struct {
	engine    *engine.Engine
	root      *Handle
	snapshots *Handle
	handles   handleTable
	readAhead readAhead
	tempZones atomic.Uint64
	zoneBytes uint64
	readOnly  bool

	// mu is held to change anything, and shared to learn where a handle is.
	mu       sync.RWMutex
	batch    *engine.Batch
	pending  pending
	zones    zoneAllocator
	lastLink Entry // holds no use of its directory
	closed   bool
	// orphanTrees has the top of each that awaits pruning, and how many handles were last seen beneath it.
	orphanTrees map[*Handle]int

	pruneMu sync.Mutex // is held while trees are pruned, and taken before mu
}

// Open opens the store in the folder at path, which it makes if the folder is
// missing or empty.
func Open(path string, options Options) (*Volume, error) {
	e, err := options.Open(path, Kind)
	if err != nil {
		return nil, err
	}
	return Start(e, options.ZoneBytes)
}

// Start takes over an engine.
func Start(e *engine.Engine, zoneBytes int64) (_ *Volume, err error) {
	v := newVolume(e, zoneBytes)
	if !v.readOnly {
		err = v.editFreeing(initialize)
	}
	if err == nil {
		err = v.root.withRecord(func(_ engine.View, _ place, r *record) error {
			v.root.base = rootInode + r.inodeShift
			return nil
		})
	}
	if IsMissing(err) {
		err = errors.New("the store was never finished: open it for writing once")
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return v, nil
}

func newVolume(e *engine.Engine, zoneBytes int64) *Volume {
	options := e.Options()
	v := &Volume{engine: e, batch: e.NewBatch(), readOnly: options.ReadOnly, zoneBytes: math.MaxUint64}
	v.orphanTrees = map[*Handle]int{}
	if zoneBytes > 0 {
		v.zoneBytes = uint64(zoneBytes)
	}
	v.pending = pending{unlinked: map[Entry]*dirtyInode{}, maxBytes: options.MemtableBytes / pendingShare}
	v.readAhead = readAhead{engine: e, leadBytes: min(int64(options.Tree.WarmBytes())/2, 8<<20)}
	v.root = &Handle{volume: v, name: string(mainZone), id: rootInode, inode: rootInode, refs: 1, isDir: true}
	v.snapshots = &Handle{volume: v, name: string(snapshotZone), id: snapshotsInode, inode: snapshotsInode, base: snapshotsInode, refs: 1, isDir: true, inSnapshot: true}
	v.handles = handleTable{volume: v, byEntry: map[Entry]*Handle{}, lastID: v.snapshots.id}
	return v
}

// initialize gives a new volume its root, and clears away the unlinked files and
// unfinished imports of the last opener.
func initialize(e *edit) error {
	_, err := readRecord(e.view, mainZone.top())
	if IsMissing(err) {
		root := CreateSpec{Mode: syscall.S_IFDIR | 0o755, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
		putRecord(e.batch, mainZone.top(), root.record(e.now))
		// A snapshot of a directory must not let in those whom its parents kept out.
		root.Mode = syscall.S_IFDIR | 0o700
		putRecord(e.batch, snapshotZone.top(), root.record(e.now))
	} else if err != nil {
		return err
	}
	return e.endTempZones()
}

// Root returns the top directory. It lasts as long as the volume, and needs no Release.
func (v *Volume) Root() *Handle { return v.root }

// Sync makes every operation so far durable. Without it they are so within a second.
func (v *Volume) Sync() error {
	return errors.Join(v.CommitPending(), v.engine.Sync())
}

// Collect frees now what would otherwise be freed in the background, and gives it
// back to the host. Other operations carry on meanwhile.
func (v *Volume) Collect(ctx context.Context) error {
	if err := v.editFreeing(func(*edit) error { return nil }); err != nil {
		return err
	}
	if err := v.pruneAllTrees(); err != nil {
		return err
	}
	return v.engine.Collect(ctx)
}

// Close makes every operation durable, and frees the store for another opener.
func (v *Volume) Close() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return fs.ErrClosed
	}
	err := v.commitPendingLocked()
	v.closed = true
	v.readAhead.stop()
	return errors.Join(err, v.engine.Close())
}

// Usage is what a volume takes and has done.
type Usage struct {
	Entries      uint64
	UsedBytes    int64 // in live nodes and extents, as of the last flush
	FreeBytes    int64 // for new data: on the host, and under the cap
	CachedBytes  int64
	BytesRead    int64 // from the store, since Open
	BytesWritten int64
}

// Usage returns the current figures.
func (v *Volume) Usage() (Usage, error) {
	var entries uint64
	rootErr := v.root.withRecord(func(_ engine.View, _ place, r *record) error {
		entries = r.subtree.entries
		return nil
	})
	s, err := v.engine.Stats()
	return Usage{entries, s.UsedBytes, s.FreeBytes, int64(s.CachedBytes), s.BytesRead, s.BytesWritten}, errors.Join(err, rootErr)
}

// withView calls read with the current state, which nothing changes meanwhile.
func (v *Volume) withView(read func(view engine.View) error) error {
	v.mu.RLock()
	defer v.mu.RUnlock()
	if v.closed {
		return fs.ErrClosed
	}
	view := v.engine.View()
	defer view.Close()
	return read(view)
}
