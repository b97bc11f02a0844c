package history

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/osierfs/osier/internal/vfs"
	"github.com/osierfs/osier/internal/wire"
)

// A jump records that at the time from, a directory went to the snapshot that was taken at the time to.
// Both are in nanoseconds since 1970. A time still marks a place once its snapshot has been deleted.
type jump struct{ from, to int64 }

// A trail is a directory's jumps, oldest first. An undo is a jump, and so is going forward again.
//
// Jumps make a directory's history a tree. What the directory holds grew out of the snapshots that were
// taken since the last jump, before those out of that jump's target, before that out of the snapshots
// that precede the target, and so on. An undo goes only along that line, as an editor's does:
//
//	S1 ── S2 ── S3 ── K     K is what an undo kept, and a second undo went on to S2.
//	       ╰─── S4 ── now   From here undo goes to S4, S2 and S1, and never to K or S3.
//
// Each step leads to an earlier time, so repeats cannot bounce between two states.
type trail []jump

// maxJumps bounds a trail. Without its oldest jumps, undo visits the branches that those had left.
const maxJumps = 128

// encode returns the value of an UndoTag:
//
//	count | count × (from | to)
func (t trail) encode() []byte {
	tag := wire.AppendInt(nil, len(t))
	for _, j := range t {
		tag = binary.AppendVarint(binary.AppendVarint(tag, j.from), j.to)
	}
	return tag
}

// readTrail returns a directory's trail, and its UndoTag.
func readTrail(dir *vfs.Handle) (t trail, tag []byte, err error) {
	if tag, err = dir.Tag(vfs.UndoTag); err != nil || tag == nil {
		return nil, nil, err
	}
	in := wire.NewReader(tag)
	for range in.Count() {
		t = append(t, jump{from: in.Varint(), to: in.Varint()})
	}
	if err := in.Finish(); err != nil {
		return nil, nil, fmt.Errorf("reading the record of undos: %w", err)
	}
	return t, tag, nil
}

// timeOfJump returns the time for a jump that is made now. It is later than all that the jump
// leaves behind, even if the clock has been set back.
func (t trail) timeOfJump(snapshots Catalog) time.Time {
	at := time.Now().UnixNano()
	if len(snapshots) > 0 {
		at = max(at, snapshots[len(snapshots)-1].Time.UnixNano()+1)
	}
	if len(t) > 0 {
		at = max(at, t[len(t)-1].from+1)
	}
	return time.Unix(0, at)
}

// with returns the trail after one more jump.
func (t trail) with(from, to time.Time) trail {
	t = append(slices.Clone(t), jump{from: from.UnixNano(), to: to.UnixNano()})
	return t[max(0, len(t)-maxJumps):]
}

// line returns those of a directory's snapshots that its contents grew out of, newest first.
func (t trail) line(snapshots Catalog) (line Catalog) {
	at := int64(math.MaxInt64) // Whatever happened after this time is on another branch.
	for _, s := range slices.Backward(snapshots) {
		taken := s.Time.UnixNano()
		// What an undo keeps has the time of that undo's jump, and counts as coming before the jump.
		for ; len(t) > 0 && t[len(t)-1].from > taken; t = t[:len(t)-1] {
			if j := t[len(t)-1]; j.from < at {
				at = j.to
			}
		}
		if taken == at || taken < at && s.Kind != Kept {
			line = append(line, s)
		}
	}
	return line
}

// wentTo reports whether the last jump was to a snapshot, and was made after a time. That snapshot is
// the state from before any work since the jump, however long ago it was taken.
func (t trail) wentTo(s Snapshot, after time.Time) bool {
	return len(t) > 0 && t[len(t)-1].to == s.Time.UnixNano() && t[len(t)-1].from > after.UnixNano()
}
