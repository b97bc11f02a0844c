package engine

import (
	"context"

	"github.com/osierfs/osier/internal/device"
)

// Every change to a copy-on-write store takes disk space before it frees any, and so does a
// removal. So the engine holds a reserve on the host: enough to flush the memtables, and a base
// for maintenance. Whatever adds to the store calls MakeRoom first, and is refused while the
// reserve is short. Removals are never refused, since they are the way out of a full store.
const (
	// The base is baseMemtables, plus 1/baseShare of the store up to maxShareMemtables.
	baseMemtables     = 2
	baseShare         = 256
	maxShareMemtables = 32
	// The reserve grows by 1/stepShare of a memtable at a time, so that most calls of MakeRoom do no I/O.
	stepShare = 8
	// 1/capShare of a cap is left for reference counts, superblocks and the host's own records.
	capShare = 128
)

func (o Options) reserveStepBytes() int64 { return int64(o.MemtableBytes / stepShare) }

func (e *Engine) baseReserveBytes() int64 {
	memtable := int64(e.options.MemtableBytes)
	return baseMemtables*memtable + min(e.reserve.Taken()/baseShare, maxShareMemtables*memtable)
}

// wantedReserveBytes returns how large the reserve should be now.
func (e *Engine) wantedReserveBytes() int64 { return e.baseReserveBytes() + e.memtableBytes.Load() }

// shrinkReserve gives back what the reserve holds beyond its wanted size and one step.
func (e *Engine) shrinkReserve() {
	e.reserve.Shrink(e.wantedReserveBytes() + e.options.reserveStepBytes())
}

// openReserve sets the cap and takes the reserve, if there is room for it. A store
// that is past its cap already does not grow, but can still be emptied.
func (e *Engine) openReserve() error {
	if limit := e.options.CapBytes; limit > 0 {
		limit -= int64(e.logBytes) + limit/capShare
		if e.reserve.Taken() >= limit {
			limit = e.reserve.Taken() + e.wantedReserveBytes()
		}
		e.reserve.Cap(limit)
	}
	if err := e.reserve.Hold(e.wantedReserveBytes()); !device.IsFull(err) {
		return err
	}
	return nil
}

// MakeRoom must be called before each MiB or so that is added to the store. If the host or the
// cap has no room, it frees what it can, and fails with ENOSPC if that is not enough. The caller
// should have no View open, since a View keeps dead slots from being freed.
func (e *Engine) MakeRoom() error { return e.MakeRoomFor(0) }

// MakeRoomFor is MakeRoom before a batch that will add so many bytes to the memtable.
func (e *Engine) MakeRoomFor(bytes int) error {
	if e.reserve.Held() >= e.wantedReserveBytes()+int64(bytes) {
		return nil
	}
	return e.refillReserve(int64(bytes))
}

// MakeRoomToReplace is MakeRoom for a small change that seldom adds anything. It may use
// a quarter of the reserve's base, so that a full store can still be put in order.
func (e *Engine) MakeRoomToReplace() error {
	enough := func() bool { return e.reserve.Held() >= e.wantedReserveBytes()-e.baseReserveBytes()/4 }
	if enough() {
		return nil
	}
	err := e.refillReserve(0)
	if device.IsFull(err) && enough() {
		return nil
	}
	return err
}

// MakeRoomToRemove is called before a removal, and never refuses it. But a long series of removals
// must not use up the reserve before any of them has freed a slot. So once a quarter of the base is
// gone, this frees what they have made dead so far. It does not try again until the reserve has changed.
func (e *Engine) MakeRoomToRemove() {
	if held := e.reserve.Held(); held < e.baseReserveBytes()*3/4 && held != e.heldAfterRescue.Load() {
		_ = e.refillReserve(0) // If the engine has failed, the removal's own Commit says so.
		e.heldAfterRescue.Store(e.reserve.Held())
	}
}

// refillReserve grows the reserve to its wanted size and extraBytes more. On a full disk it
// frees dead data first: by maintenance, and then by a trim, which costs more.
func (e *Engine) refillReserve(extraBytes int64) error {
	e.roomMu.Lock()
	defer e.roomMu.Unlock()
	if err := e.Failure(); err != nil {
		return err
	}
	grow := func() error {
		return e.reserve.Hold(e.wantedReserveBytes() + extraBytes + e.options.reserveStepBytes())
	}
	err := grow()
	if !device.IsFull(err) {
		return err
	}
	// If nothing has changed since the last attempt, another would only make each refused write slow.
	if !e.mayHaveGarbage.Swap(false) {
		return err
	}

	// The errors of Maintain and Collect can be dropped: grow reports a lack of room, and Commit any other failure.
	_ = e.Maintain()
	e.awaitReaders()
	err = grow()
	if device.IsFull(err) && e.trimMayFree(0) {
		_ = e.Collect(context.Background())
		err = grow()
	}
	if device.IsFull(err) {
		e.shrinkReserve()
		e.options.Log.Warn("refusing new data", "cause", err)
	}
	return err
}

// writeBudgetBytes returns how much the DAG's writer may add before a checkpoint has freed what
// it replaced: half of the room that is left once the memtables and half of the base have theirs.
func (e *Engine) writeBudgetBytes() int {
	free, err := e.reserve.FreeBytes()
	if err != nil {
		free = 0
	}
	return int(free+e.reserve.Held()-e.wantedReserveBytes()+e.baseReserveBytes()/2) / 2
}

// mustFreeDeadFirst reports whether the disk is so full that dead slots should be freed before more is written.
func (e *Engine) mustFreeDeadFirst() bool {
	_, deadBytes := e.space.Usage()
	return deadBytes > int64(max(0, e.writeBudgetBytes()))
}

// freeAllDead reclaims all garbage, and takes the checkpoint that lets dead slots be freed. It
// flushes no memtable, since that would take room. The caller holds checkpointMu.
func (e *Engine) freeAllDead() error {
	for done := false; !done; {
		err := e.withWriter(func() (err error) {
			done, err = e.writer.Reclaim(reclaimStep)
			return err
		})
		if err != nil {
			return err
		}
	}
	e.space.DropPreallocated()
	if err := e.checkpoint(false); err != nil {
		return err
	}
	e.pollReaders()
	return nil
}
