package vfs

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
)

// Kind is the engine's name for a store that holds a volume.
const Kind = "volume"

// Options configure a Volume. The zero value means the defaults.
type Options struct {
	engine.Settings
	// ZoneBytes, if set, gives any file or directory that outgrows it a zone of its own. With 1
	// every inode gets one, as in a file system with an inode table. Renaming a zone only moves
	// a pointer, but clones and removals must visit each zone.
	ZoneBytes int64
}

// A Volume is an open file system. It is safe for concurrent use.
type Volume struct {
	engine    *engine.Engine
	root      *Handle
	snapshots *Handle // the directory SnapshotsName
	forks     *Handle // the area for forks
	bases     *Handle // the directory of the forks' bases
	forksName atomic.Pointer[string]
	handles   handleTable
	readAhead readAhead
	tempZones atomic.Uint64 // how many have been made since Open
	zoneBytes uint64        // the weight past which an inode gets its own zone; noZoneLimit if none
	readOnly  bool

	pruneMu sync.Mutex // is held while orphaned trees are pruned

	// mu guards the fields below. It is held exclusively to change the volume, and shared to
	// learn where a handle's keys are.
	mu      sync.RWMutex
	batch   *engine.Batch // is used by one edit after another, the pending edit included
	pending pending
	zones   zoneAllocator
	quotas  map[string]*quota // by the directory's path
	watches watches
	// lastLink is the entry that Link made last (see demoteLastLink). It holds no use of its directory.
	lastLink Entry
	closed   bool
	// orphanTrees has the top of each tree that awaits pruning, and how many handles were last
	// seen beneath it.
	orphanTrees map[*Handle]int
}

const noZoneLimit = math.MaxUint64

// Open opens the store in the folder at path, which it makes if the folder is
// missing or empty.
func Open(path string, options Options) (*Volume, error) {
	e, err := options.Open(path, Kind)
	if err != nil {
		return nil, err
	}
	return Start(e, options.ZoneBytes)
}

// Start returns the volume in an open engine. The volume owns the engine from now on,
// and Start closes it on failure.
func Start(e *engine.Engine, zoneBytes int64) (*Volume, error) {
	v := newVolume(e, zoneBytes)
	err := v.load()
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
	v := &Volume{
		engine:      e,
		readAhead:   readAhead{engine: e, maxLeadBytes: min(int64(options.Tree.WarmBytes())/2, maxLeadBytes)},
		zoneBytes:   noZoneLimit,
		readOnly:    options.ReadOnly,
		batch:       e.NewBatch(),
		pending:     pending{unlinked: map[Entry]*dirtyInode{}, maxBytes: options.MemtableBytes / pendingEditsPerMemtable},
		quotas:      map[string]*quota{},
		orphanTrees: map[*Handle]int{},
	}
	if zoneBytes > 0 {
		v.zoneBytes = uint64(zoneBytes)
	}
	v.root = v.newTop(mainZone, rootInode, false)
	v.snapshots = v.newTop(snapshotZone, snapshotsInode, true)
	v.forks = v.newTop(forkZone, forksInode, false)
	v.bases = v.newTop(baseZone, basesInode, true)
	v.handles = handleTable{volume: v, byEntry: map[Entry]*Handle{}, lastID: v.bases.id}
	v.watches = watches{volume: v, byPath: map[string]*watch{}, linkedAt: map[linkedID]uint64{}, epoch: rand.Text()}
	return v
}

// load makes the stored volume ready for use, and reads what the volume keeps in memory.
func (v *Volume) load() error {
	if !v.readOnly {
		if err := v.editFreeing(initialize); err != nil {
			return err
		}
	}
	return v.root.withRecord(func(view engine.View, _ place, r *record) error {
		v.root.base = rootInode + r.inodeShift
		err := errors.Join(v.loadForkArea(view), v.loadQuotas(view))
		if v.readOnly && device.IsDamage(err) {
			return nil // What is left of a damaged store can be read without either.
		}
		return err
	})
}

// initialize gives a new volume its root and its directory of snapshots. In an old one it
// deletes the orphans and unfinished builds that the last opener left.
func initialize(e *edit) error {
	_, err := readRecord(e.view, mainZone.top())
	if IsMissing(err) {
		putRecord(e.batch, mainZone.top(), topRecord(0o755, e.now))
		// A snapshot lacks the parents of its source, whose modes may have kept other users out.
		// So only the owner may enter the directory of snapshots.
		putRecord(e.batch, snapshotZone.top(), topRecord(0o700, e.now))
	} else if err != nil {
		return err
	}
	return e.endTempZones()
}

// Root returns the top directory. It lasts as long as the volume, and needs no Release.
func (v *Volume) Root() *Handle { return v.root }

// Features returns the features of the format that the store uses.
func (v *Volume) Features() []engine.Feature { return v.engine.Format().Features }

// Log returns where failures that happen in the background are reported.
func (v *Volume) Log() *slog.Logger { return v.engine.Options().Log }

// Sync makes every operation so far durable. Without it they become durable within a second.
func (v *Volume) Sync() error {
	commitErr := v.CommitPending()
	syncErr := v.engine.Sync() // Earlier commits are made durable even if that one has failed.
	return errors.Join(commitErr, syncErr)
}

// Collect frees now what would otherwise be freed in the background, and gives it
// back to the host. Other operations carry on meanwhile.
func (v *Volume) Collect(ctx context.Context) error {
	// An empty edit commits the pending edit, and fails if the volume is closed or read-only.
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
	stats, err := v.engine.Stats()
	usage := Usage{
		Entries:      entries,
		UsedBytes:    stats.UsedBytes,
		FreeBytes:    stats.FreeBytes,
		CachedBytes:  int64(stats.CachedBytes),
		BytesRead:    stats.BytesRead,
		BytesWritten: stats.BytesWritten,
	}
	return usage, errors.Join(err, rootErr)
}

// withView calls read with a view of all commits so far, which leaves out the pending edit. It
// shares Volume.mu meanwhile, so no edit runs and no handle moves.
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
