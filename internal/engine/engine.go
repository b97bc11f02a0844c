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

// An Engine is an open store. It is safe for concurrent use. The package's comment
// gives the order of its locks; each guards the fields that follow it.
type Engine struct {
	options Options
	device  *device.Meter   // the store's folder, with its I/O counted
	reserve *device.Reserve // the same folder, with room held back for a full disk
	space   *space.Space
	store   *tree.Store

	state atomic.Pointer[tree.View]   // the memtables and the root that a new View sees
	epoch atomic.Pointer[readerEpoch] // the epoch that a new View joins

	recovered bool  // the store had not been closed, so Open replayed its log
	logDamage error // what Options.Salvage made Open pass over
	repairs   repairLog
	supers    superblockFiles

	memtableBytes   atomic.Int64 // in the active and frozen memtables together
	heldAfterRescue atomic.Int64 // the reserve's size after MakeRoomToRemove last tried to refill it
	mayHaveGarbage  atomic.Bool  // data may have died since refillReserve last tried to free some
	sweepIsDue      atomic.Bool  // free slots may still take room on the host, as after a crash
	roomMu, trimMu  sync.Mutex
	groupCommit     groupCommit

	checkpointMu sync.Mutex
	endedEpochs  []*readerEpoch // those whose dead slots are not yet freed, oldest first

	treeMu  sync.Mutex
	writer  *tree.Writer
	applied journal.Position // the writer's root holds every logged commit before this

	mu       sync.Mutex
	log      *journal.Journal
	logBytes int
	active   *tree.Memtable
	frozen   []frozenMemtable // oldest first
	root     tree.Root        // the published root, to which the memtables are newer
	commits  uint64           // how many have been logged since Open
	// logHasNewExtents says that records since the last sync refer to extents, which the next must sync too.
	logHasNewExtents bool
	// stallEnded wakes stalled writers when a memtable is flushed, the log is released, or they should give up.
	stallEnded       sync.Cond
	throttleDebt     time.Duration // back-pressure that is not yet worth a sleep
	flushFailure     error         // the lack of room that last made a flush give up
	flushFailures    int           // how often that has happened
	failure          error         // why the engine refuses writes until it is opened again
	migrating        bool          // Migrate is running, so Commit must fail
	closed           bool
	syncTimer        oneShotTimer
	maintenanceTimer oneShotTimer
	maintenanceRest  time.Duration // the least wait before the next maintenance

	flusher, checkpointer, maintainer, freer *worker
}

// A frozenMemtable takes no more commits, and waits for the flusher.
type frozenMemtable struct {
	memtable *tree.Memtable
	view     tree.MemtableView
	end      journal.Position // in the log, just after its last commit
}

// Open opens the store on dev, which it makes if dev is empty and recovers if it
// was not closed. It closes dev on failure, as Close does later.
func Open(dev device.Device, options Options) (*Engine, error) {
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	e := &Engine{options: options, device: &device.Meter{Device: dev}, active: tree.NewMemtable()}
	e.reserve = device.NewReserve(e.device, baseMemtables*options.reserveStepBytes())
	e.repairs.reports = map[string]bool{}
	e.stallEnded.L = &e.mu
	e.groupCommit.synced.L = &e.groupCommit.mu
	e.epoch.Store(&readerEpoch{})
	e.flusher = newWorker(e.flushInBackground)
	e.checkpointer = newWorker(e.Checkpoint)
	e.maintainer = newWorker(e.maintainInBackground)
	e.freer = newWorker(e.freeEndedEpochs)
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
	e.syncTimer.stop()
	e.maintenanceTimer.stop()
	e.stallEnded.Broadcast()
	e.mu.Unlock()
	if wasClosed {
		return ErrClosed
	}

	// The log is synced first, so that it holds every commit even if the checkpoint fails.
	err := e.Sync()
	e.stopWorkers()
	if err == nil && !e.options.ReadOnly {
		err = e.finalCheckpoint()
		if device.IsFull(err) {
			err = nil // Nothing is lost: the next Open replays the log.
		}
	}
	return errors.Join(err, e.closeFiles())
}

func (e *Engine) stopWorkers() {
	for _, w := range []*worker{e.maintainer, e.checkpointer, e.flusher, e.freer} {
		w.stop()
	}
}

// closeFiles closes whichever files load has come to open.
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

// Options returns the options that the engine was opened with. Their Kind is the store's own.
func (e *Engine) Options() Options { return e.options }

// Failure returns the reason why the engine refuses writes, or nil if it takes them.
func (e *Engine) Failure() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.failureLocked()
}

func (e *Engine) failureLocked() error {
	if e.closed {
		return ErrClosed
	}
	return e.failure
}

// failureBesidesClosing is Failure for work on the DAG, which goes on while the engine closes.
func (e *Engine) failureBesidesClosing() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.failure
}

// refuseWrites makes every later change fail until the store is opened again. The first
// cause is the one that is reported. It returns err.
func (e *Engine) refuseWrites(err error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.refuseWritesLocked(err)
}

func (e *Engine) refuseWritesLocked(err error) error {
	if e.failure == nil {
		e.failure = fmt.Errorf("the store takes no more changes until it is opened again: %w", err)
		e.options.Log.Error("refusing writes", "cause", err)
		e.stallEnded.Broadcast()
	}
	return err
}

// refuseWritesUnlessFull calls refuseWrites for any error but a full disk, and returns err.
// A change to the DAG that runs out of room leaves only garbage behind, so it can be tried again.
func (e *Engine) refuseWritesUnlessFull(err error) error {
	if err == nil || device.IsFull(err) {
		return err
	}
	return e.refuseWrites(err)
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
	// Room that the reserve has yet to take is not free for new data.
	shortfall := max(0, e.wantedReserveBytes()+e.options.reserveStepBytes()-e.reserve.Held())
	return Stats{
		Traffic: e.device.Traffic(), UsedBytes: used, FreeBytes: max(0, free-shortfall), CachedBytes: e.store.CachedBytes(),
	}, err
}
