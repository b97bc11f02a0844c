package history

import (
	"context"
	"encoding/binary"
	"fmt"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/vfs"
	"github.com/osierfs/osier/internal/wire"
)

const (
	// DefaultEvery is the interval of a new schedule that is given none.
	DefaultEvery = time.Minute
	// DefaultKeep is how far back a new schedule reaches, unless it is told.
	DefaultKeep = time.Hour
	// minEvery is the shortest interval that a schedule may have. Each snapshot costs a sync.
	minEvery = 10 * time.Millisecond
)

// A Schedule is a directory's setting for automatic snapshots. The zero Schedule is none.
type Schedule struct {
	Every time.Duration // how often to look for a change
	Keep  time.Duration // how far back the snapshots reach
}

// Check returns the reason, if any, why a schedule cannot be followed.
func (s Schedule) Check() error {
	switch {
	case s.Every < minEvery:
		return fmt.Errorf("snapshots cannot be taken every %v: the shortest interval is %v", s.Every, minEvery)
	case s.Keep < s.Every:
		return fmt.Errorf("snapshots that are taken every %v cannot be kept for only %v: keep them at least as long", s.Every, s.Keep)
	}
	return nil
}

// A storedSchedule is the value of a ScheduleTag:
//
//	every | keep, both in nanoseconds | ID
type storedSchedule struct {
	Schedule
	// id marks the snapshots that the schedule takes. It is the inode number that the directory had at
	// first. That number may change, as when a directory above is restored, while the tag stays.
	id uint64
}

func (s storedSchedule) encode() []byte {
	tag := binary.AppendVarint(binary.AppendVarint(nil, int64(s.Every)), int64(s.Keep))
	return binary.AppendUvarint(tag, s.id)
}

func decodeSchedule(tag []byte) (s storedSchedule, _ error) {
	in := wire.NewReader(tag)
	s.Every = time.Duration(in.Varint())
	s.Keep = time.Duration(in.Varint())
	s.id = in.Uvarint()
	in.Require(s.Schedule == Schedule{} || s.Check() == nil)
	if err := in.Finish(); err != nil {
		return storedSchedule{}, fmt.Errorf("reading the schedule of snapshots: %w", err)
	}
	return s, nil
}

// readSchedule returns a directory's schedule. If it has none, the result has the ID for a new one.
func readSchedule(dir *vfs.Handle) (storedSchedule, error) {
	tag, err := dir.Tag(vfs.ScheduleTag)
	if err != nil || tag == nil {
		return storedSchedule{id: dir.Inode()}, err
	}
	return decodeSchedule(tag)
}

// ScheduleOf returns a directory's schedule.
func ScheduleOf(dir *vfs.Handle) (Schedule, error) {
	s, err := readSchedule(dir)
	return s.Schedule, err
}

// SetSchedule gives a directory a schedule, and takes the first snapshot, so that the very next change
// can be undone. A [Scheduler] that is running must then be woken.
func SetSchedule(ctx context.Context, v *vfs.Volume, caller Caller, dir *vfs.Handle, s Schedule) error {
	if err := s.Check(); err != nil {
		return err
	}
	if dir.ReadOnly() {
		return syscall.EROFS
	}
	stored, err := readSchedule(dir)
	if err != nil {
		return err
	}
	stored.Schedule = s
	if _, err := stored.takeUnlessSame(ctx, v, dir, "", caller.Change); err != nil {
		return err
	}
	return caller.Change(func() (vfs.Stale, error) { return vfs.Stale{}, dir.SetTag(vfs.ScheduleTag, stored.encode()) })
}

// EndSchedule ends a directory's schedule, if it has one. The snapshots that it has taken stay for as long as
// the directory does, so its tag stays too, with only the ID.
func EndSchedule(dir *vfs.Handle) error {
	s, err := readSchedule(dir)
	if err == nil && s.Schedule == (Schedule{}) {
		return nil
	}
	if err != nil { // The tag is damaged.
		s.id = dir.Inode()
	}
	return dir.SetTag(vfs.ScheduleTag, storedSchedule{id: s.id}.encode())
}
