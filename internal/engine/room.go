package engine

import (
	"context"
	"time"

	"github.com/osierfs/osier/internal/device"
)

// Every change to a copy-on-write store takes room before it frees any, removals
// too. So the engine holds a reserve on the host: enough for the tables that wait
// to be flushed, and a base for tidying. Whatever adds to the store asks MakeRoom
// first, and is refused while the reserve is short. Removals are never refused.
const (
	// The base is so many tables, and a share of the store.
	baseTables, baseShare = 2, 256
	maxShareTables        = 32
	// The reserve grows by this part of a table at a time.
	stepShare = 8
	// capShare is the part of a cap that is left for counts, superblocks and the host's own records.
	capShare = 128
	// readerPatience is how long a View may keep room from a caller who needs it.
	readerPatience = time.Second
)

func (o Options) stepBytes() int64 { return int64(o.MemtableBytes / stepShare) }

func (e *Engine) baseBytes() int64 {
	table := int64(e.options.MemtableBytes)
	return baseTables*table + min(e.reserve.Taken()/baseShare, maxShareTables*table)
}

func (e *Engine) wantedBytes() int64 { return e.baseBytes() + e.pendingBytes.Load() }

// openReserve sets the cap and takes the reserve, if there is room for it. A store
// that is past its cap already does not grow, but can still be emptied.
func (e *Engine) openReserve() error {
	if limit := e.options.CapBytes; limit > 0 {
		limit -= int64(e.logBytes) + limit/capShare
		if e.reserve.Taken() >= limit {
			limit = e.reserve.Taken() + e.wantedBytes()
		}
		e.reserve.Cap(limit)
	}
	if err := e.reserve.Hold(e.wantedBytes()); !device.IsFull(err) {
		return err
	}
	return nil
}

// MakeRoom must come before each MiB or so that is added to the store. If the host
// or the cap has no room, it first does whatever might free some, which works best
// if the caller has no View open. Then it fails with ENOSPC.
func (e *Engine) MakeRoom() error { return e.MakeRoomFor(0) }

// MakeRoomFor is MakeRoom before a batch that will put so many bytes in a table.
func (e *Engine) MakeRoomFor(bytes int) error {
	if e.reserve.Held() >= e.wantedBytes()+int64(bytes) {
		return nil
	}
	return e.refill(int64(bytes))
}

// MakeRoomToReplace is MakeRoom for a small change that seldom adds anything. It
// may dip into the reserve, so that a full store can still be put in order.
func (e *Engine) MakeRoomToReplace() error {
	enough := func() bool { return e.reserve.Held() >= e.wantedBytes()-e.baseBytes()/4 }
	if enough() {
		return nil
	}
	if err := e.refill(0); !device.IsFull(err) || !enough() {
		return err
	}
	return nil
}

// MakeRoomToRemove never fails. But many removals must not use up the reserve
// before any has freed anything, so it stops to free what they have so far.
func (e *Engine) MakeRoomToRemove() {
	if held := e.reserve.Held(); held < e.baseBytes()*3/4 && held != e.heldAfterRescue.Load() {
		_ = e.refill(0) // A failure of the engine meets the removal itself.
		e.heldAfterRescue.Store(e.reserve.Held())
	}
}

func (e *Engine) refill(more int64) error {
	e.roomMu.Lock()
	defer e.roomMu.Unlock()
	if err := e.Failure(); err != nil {
		return err
	}
	hold := func() error { return e.reserve.Hold(e.wantedBytes() + more + e.options.stepBytes()) }
	err := hold()
	if !device.IsFull(err) || !e.stirred.Swap(false) {
		return err
	}
	// These report a lack of room as hold does, and any failure as Commit does.
	_ = e.Maintain()
	e.awaitReaders()
	if err = hold(); device.IsFull(err) && e.churned(0) {
		_ = e.Collect(context.Background())
		err = hold()
	}
	if device.IsFull(err) {
		e.reserve.Trim(e.wantedBytes() + e.options.stepBytes())
		e.options.Log.Warn("refusing new data", "cause", err)
	}
	return err
}

// budget returns what the writer may add before a checkpoint has freed what it
// replaced: half of the room that is left once the tables have theirs.
func (e *Engine) budget() int {
	free, err := e.reserve.FreeBytes()
	if err != nil {
		free = 0
	}
	return int(free+e.reserve.Held()-e.wantedBytes()+e.baseBytes()/2) / 2
}

// cramped reports whether what has died should be freed before more is written.
func (e *Engine) cramped() bool {
	_, dead := e.space.Usage()
	return dead > int64(max(0, e.budget()))
}

// freeDeadLocked frees all that has died, or waits to be reclaimed. It needs checkpointMu.
func (e *Engine) freeDeadLocked() error {
	for done := false; !done; {
		err := e.write(func() (err error) {
			done, err = e.writer.Reclaim(reclaimStep)
			return err
		})
		if err != nil {
			return err
		}
	}
	e.space.DropSpare()
	err := e.checkpoint(false)
	if err == nil {
		e.awaitReadersLocked()
	}
	return err
}

func (e *Engine) awaitReaders() {
	_ = e.maintain(func() error { // An engine that has failed frees nothing.
		e.awaitReadersLocked()
		return nil
	})
}

func (e *Engine) awaitReadersLocked() {
	for deadline := time.Now().Add(readerPatience); len(e.retired) > 0 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
		e.freeRetiredLocked()
	}
}
