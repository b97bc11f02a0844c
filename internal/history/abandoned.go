package history

import (
	"context"
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

// A removed directory takes its schedule along, and leaves its automatic snapshots abandoned. They can still
// undo the removal, so they stay for as long as their schedule kept any. Then they go, or every fork that
// ever had a schedule would hold space for good.
//
// No record says when a directory was removed. The time counts from when this daemon noticed, which is later.

// expireAbandoned deletes the abandoned snapshots whose time is up. scheduled has the IDs of the
// schedules that exist, ended or not. The result is when the next is due, or zero for never.
func (s *Scheduler) expireAbandoned(ctx context.Context, scheduled map[uint64]bool) (next time.Time, _ error) {
	if tags, err := s.volume.Tags(vfs.SnapshotTag); len(tags) == 0 {
		return next, err // A store with many snapshots and no schedule is spared the catalog.
	}
	catalog, err := ReadCatalog(s.volume, s.volume.Snapshots)
	if err != nil {
		return next, err
	}
	now := time.Now()
	noticed := map[uint64]time.Time{}
	for _, snapshot := range catalog {
		if snapshot.Kind != Automatic || scheduled[snapshot.schedule.id] || ctx.Err() != nil {
			continue
		}
		id := snapshot.schedule.id
		if noticed[id] = s.abandonedAt[id]; noticed[id].IsZero() {
			noticed[id] = now
		}
		due := noticed[id].Add(snapshot.schedule.Keep)
		if now.Before(due) {
			next = earlier(next, due)
			continue
		}
		if err := s.host.Change(func() (vfs.Stale, error) { return s.deleteUnlessInUse(snapshot) }); err != nil {
			return next, err
		}
	}
	s.abandonedAt = noticed
	return next, nil
}

// earlier returns the earlier of two times, of which zero means never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
