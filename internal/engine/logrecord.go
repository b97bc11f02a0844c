package engine

import (
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
	"github.com/osierfs/osier/internal/wire"
)

// Each commit is one record in the write-ahead log. A batch that is too large for the log is
// spilled: it is written to slots, as a large value is, and the record holds only their Refs.
//
//	inline   | 0 | length | batch |
//	spilled  | number of Refs | Ref ... |
const (
	// A batch that would take more than 1/spillShare of the log is spilled.
	spillShare = 8
	// spillBytes is how much of a spilled batch goes in each slot.
	spillBytes = 1 << 20
)

// logRecord encodes a batch for the log, and returns the slots that it has spilled to, which
// are pinned. An unlogged batch has a nil record.
func (e *Engine) logRecord(b *Batch) (record []byte, spilled []space.Ref, _ error) {
	if b.Unlogged {
		return nil, nil, nil
	}
	if b.Bytes() <= e.logBytes/spillShare {
		b.record = wire.AppendInt(b.record[:0], 0)
		b.record = wire.AppendBytes(b.record, b.changes)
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

// readFrame decodes the records in one frame of the log. It returns their batches
// joined into one, and the slots that any of them were spilled to.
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
			changes = append(changes, piece...)
			spilled = append(spilled, ref)
		}
	}
	if r.Finish() != nil || !changes.Valid() {
		return nil, nil, &device.DamageError{File: journal.FileName, Reason: "a record does not decode"}
	}
	return changes, spilled, nil
}
