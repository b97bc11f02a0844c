package engine

import (
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
	"github.com/osierfs/osier/internal/wire"
)

// A batch too large for the log is bound late, as a large value is: it goes to
// slots, and the log holds only their Refs. So a record of the log is one of
//
//	0 | length | batch
//	number of Refs | Ref ...
const (
	spillShare = 8 // A batch may take this part of the log.
	spillBytes = 1 << 20
)

// logRecord returns the record for a batch, and the slots that it has pinned.
func (e *Engine) logRecord(b *Batch) (record []byte, spilled []space.Ref, _ error) {
	if b.Bytes() <= e.logBytes/spillShare {
		b.record = wire.AppendBytes(wire.AppendInt(b.record[:0], 0), b.changes)
		return b.record, nil, nil
	}
	for piece := range slices.Chunk(b.changes, spillBytes) {
		ref, err := e.space.Write(piece)
		if err != nil {
			e.space.Unpin(spilled...)
			return nil, nil, err
		}
		spilled = append(spilled, ref)
	}
	record = wire.AppendInt(nil, len(spilled))
	for _, ref := range spilled {
		record = ref.Append(record)
	}
	return record, spilled, nil
}

// readFrame returns the batches of a frame as one, and the slots that held any.
func (e *Engine) readFrame(body []byte) (changes tree.Batch, spilled []space.Ref, _ error) {
	r := wire.NewReader(body)
	for r.Len() > 0 {
		pieces := r.Count()
		if pieces == 0 {
			changes = append(changes, r.Bytes()...)
		}
		for ; pieces > 0 && r.Len() > 0; pieces-- {
			ref := space.ReadRef(&r)
			piece, err := e.space.Read(ref)
			if err != nil {
				return nil, nil, err
			}
			changes, spilled = append(changes, piece...), append(spilled, ref)
		}
	}
	if r.Finish() != nil || !changes.Valid() {
		return nil, nil, &device.DamageError{File: journal.FileName, Reason: "a record does not decode"}
	}
	return changes, spilled, nil
}
