package engine

import (
	"sync/atomic"
	"time"

	"github.com/osierfs/osier/internal/space"
)

// maxReaderWait is how long a caller that needs disk space waits for open Views to close.
const maxReaderWait = time.Second

// A readerEpoch counts the open Views that began between two checkpoints. This is epoch-based
// reclamation: the slots that died in an epoch are freed once the checkpoint that ended it is
// durable, and neither it nor any earlier epoch has a reader left.
type readerEpoch struct {
	readers atomic.Int64
	number  space.Epoch // is set when the epoch ends
}

// endEpoch has new Views join a new epoch. The caller holds checkpointMu.
func (e *Engine) endEpoch(number space.Epoch) {
	ended := e.epoch.Swap(&readerEpoch{})
	ended.number = number
	e.endedEpochs = append(e.endedEpochs, ended)
}

// freeEndedEpochs is the freer's job.
func (e *Engine) freeEndedEpochs() error {
	return e.withCheckpointLock(func() error {
		e.freeUnreadEpochs()
		return nil
	})
}

// freeUnreadEpochs frees the dead slots of the oldest epochs that have no readers. The caller
// holds checkpointMu, and the checkpoint that ended each epoch must be durable.
func (e *Engine) freeUnreadEpochs() {
	n := 0
	for n < len(e.endedEpochs) && e.endedEpochs[n].readers.Load() == 0 {
		n++
	}
	if n == 0 {
		return
	}
	e.space.FreeDead(e.endedEpochs[n-1].number)
	e.endedEpochs = e.endedEpochs[n:]
	// The reserve takes the freed room before another program can. It is no failure if there is too little.
	_ = e.reserve.Hold(e.wantedReserveBytes())
}

// awaitReaders waits up to maxReaderWait for the Views of ended epochs to close, and frees what they kept.
func (e *Engine) awaitReaders() {
	_ = e.withCheckpointLock(func() error { // An engine that refuses writes frees nothing.
		e.pollReaders()
		return nil
	})
}

// pollReaders is awaitReaders for a caller that holds checkpointMu.
func (e *Engine) pollReaders() {
	deadline := time.Now().Add(maxReaderWait)
	for len(e.endedEpochs) > 0 && time.Now().Before(deadline) {
		time.Sleep(time.Millisecond)
		e.freeUnreadEpochs()
	}
}
