// Package engine makes a durable, concurrent ordered store of the tree, the
// journal and the space.
//
// A commit appends its batch to the log and to the active table, and publishes a
// new state. The flusher applies frozen tables to the DAG; the keeper takes
// checkpoints, heals, and frees slots. Readers take no lock.
//
// Invariants:
//
//   - The last durable checkpoint and the log after it give the result of a prefix
//     of the commits, each one whole, that includes every commit that was synced.
//   - No slot is used again while that checkpoint, that log or a View can reach it.
//   - After a failed write or sync of the log, the DAG or a checkpoint, the engine
//     refuses writes until it is opened again. A lack of room for the DAG is no
//     failure: the tables wait.
package engine

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// Options configure an Engine.
type Options struct {
	// Kind says what the keys mean. A store of another kind is refused, unless this is empty.
	Kind  string
	Tree  tree.Config
	Codec space.Codec
	// MemtableBytes is the size at which the active table is frozen.
	MemtableBytes int
	// LogBytes is the size of the log in a new store.
	LogBytes int
	// SyncDelay bounds how long a commit stays unsynced.
	SyncDelay time.Duration
	// MaintenanceDelay is how long after a commit a checkpoint and healing follow.
	MaintenanceDelay time.Duration
	// CapBytes, if set, bounds what the store takes of the host's disk.
	CapBytes int64
	// Salvage opens a store whose log is damaged, as it was before the damage. Unless
	// ReadOnly is set that is for good, and reference counts and parity are rebuilt too.
	Salvage bool
	// ReadOnly writes nothing at all. Any log is replayed in memory.
	ReadOnly bool
	// Log hears of failures in the background. It may be nil.
	Log *slog.Logger
}

// DefaultOptions returns the options for real stores.
func DefaultOptions(kind string) Options {
	return Options{
		Kind: kind, Tree: tree.DefaultConfig(), Codec: space.MinLZ,
		MemtableBytes: 8 << 20, LogBytes: 32 << 20,
		SyncDelay: 800 * time.Millisecond, MaintenanceDelay: 5 * time.Second,
	}
}

// An Engine is an open store. It is safe for concurrent use.
//
// Its locks are taken in the order in which they are listed.
type Engine struct {
	options Options
	device  *device.Meter
	reserve *device.Reserve
	space   *space.Space
	store   *tree.Store

	state atomic.Pointer[tree.View]
	epoch atomic.Pointer[epoch]

	// What Open found.
	recovered bool
	logDamage error
	mended    mendList

	pendingBytes    atomic.Int64 // in tables
	heldAfterRescue atomic.Int64 // the reserve when MakeRoomToRemove last did what it could
	stirred         atomic.Bool  // something may have died since MakeRoom last tidied
	unswept         atomic.Bool  // a crash may have left bytes in free slots

	roomMu, trimMu sync.Mutex // for one MakeRoom, and one trim, at a time

	checkpointMu sync.Mutex
	supers       superblocks
	retired      []*epoch // oldest first

	treeMu  sync.Mutex
	writer  *tree.Writer
	applied journal.Position // where the log goes on from the writer's root

	syncs syncGroup

	mu           sync.Mutex
	room         sync.Cond // there are fewer frozen tables, or more log, or a refusal
	log          *journal.Journal
	logBytes     int
	active       *tree.Memtable
	frozen       []frozenTable // oldest first
	root         tree.Root
	commits      uint64
	bindsExtents bool // the log has come to refer to extents since the last sync
	debt         time.Duration
	stall        error // why the frozen tables cannot be applied for now
	stalls       int
	failure      error
	closed       bool
	syncAlarm    alarm
	tidyAlarm    alarm
	tidyRest     time.Duration // the least wait before the next tidying

	flusher, keeper, tidier, freer *worker
}

type frozenTable struct {
	table *tree.Memtable
	view  tree.MemtableView
	end   journal.Position
}

// Open opens the store on dev, which it makes if dev is empty and recovers if it
// was not closed. It closes dev on failure, as Close does later.
func Open(dev device.Device, options Options) (*Engine, error) {
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	e := &Engine{options: options, device: &device.Meter{Device: dev}, active: tree.NewMemtable()}
	e.reserve, e.mended.reports = device.NewReserve(e.device, baseTables*options.stepBytes()), map[string]bool{}
	e.room.L, e.syncs.ended.L = &e.mu, &e.syncs.mu
	e.epoch.Store(&epoch{})
	e.flusher = newWorker(e.flushInBackground)
	e.keeper = newWorker(e.Checkpoint)
	e.tidier = newWorker(e.tidyInBackground)
	e.freer = newWorker(e.freeRetired)
	if err := e.load(); err != nil {
		e.stopWorkers()
		return nil, errors.Join(err, e.closeFiles())
	}
	return e, nil
}

// Close makes every logged commit durable, and releases the store. Every View must have
// been closed.
func (e *Engine) Close() error {
	e.mu.Lock()
	wasClosed := e.closed
	e.closed = true
	e.syncAlarm.stop()
	e.tidyAlarm.stop()
	e.room.Broadcast()
	e.mu.Unlock()
	if wasClosed {
		return ErrClosed
	}

	// Whatever becomes of the checkpoint, the log then holds every commit.
	err := e.Sync()
	e.stopWorkers()
	if err == nil && !e.options.ReadOnly {
		if err = e.finalCheckpoint(); device.IsFull(err) {
			err = nil // The next Open replays the log.
		}
	}
	return errors.Join(err, e.closeFiles())
}

func (e *Engine) stopWorkers() {
	for _, w := range []*worker{e.tidier, e.keeper, e.flusher, e.freer} {
		w.stop()
	}
}

func (e *Engine) closeFiles() error {
	err := e.supers.close()
	if e.log != nil {
		err = errors.Join(err, e.log.Close())
	}
	if e.space != nil {
		err = errors.Join(err, e.space.Close())
	}
	return errors.Join(err, e.reserve.Close())
}

// Options returns those that it was opened with, and the store's own Kind.
func (e *Engine) Options() Options { return e.options }

// Failure returns the reason why Commit would fail, if there is one.
func (e *Engine) Failure() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.refusalLocked()
}

func (e *Engine) refusalLocked() error {
	if e.closed {
		return ErrClosed
	}
	return e.failure
}

// refuseWrites records the first failure, and returns err.
func (e *Engine) refuseWrites(err error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.refuseWritesLocked(err)
}

func (e *Engine) refuseWritesLocked(err error) error {
	if e.failure == nil {
		e.failure = fmt.Errorf("the store takes no more changes until it is opened again: %w", err)
		e.options.Log.Error("refusing writes", "cause", err)
		e.room.Broadcast()
	}
	return err
}

// Stats is a reading of an Engine's gauges.
type Stats struct {
	device.Traffic
	UsedBytes   int64 // in live nodes, runs and extents
	FreeBytes   int64 // for new data, on the host and under the cap
	CachedBytes int
}

// Stats returns the current gauges.
func (e *Engine) Stats() (Stats, error) {
	used, _ := e.space.Usage()
	free, err := e.reserve.FreeBytes()
	free = max(0, free-max(0, e.wantedBytes()+e.options.stepBytes()-e.reserve.Held()))
	return Stats{e.device.Traffic(), used, free, e.store.CachedBytes()}, err
}
