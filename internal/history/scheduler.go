package history

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

// A Host is the mount that a Scheduler works under.
type Host interface {
	// Change commits a change and makes it durable. No command's change runs at the same time.
	Change(commit func() (vfs.Stale, error)) error
	// HasMountIn reports whether there is a mount point at or beneath a path from the root.
	HasMountIn(path string) (bool, error)
}

// retryDelay is how long a Scheduler waits after it has failed to read the schedules.
const retryDelay = time.Minute

// A Scheduler takes and thins the automatic snapshots of one volume.
type Scheduler struct {
	volume *vfs.Volume
	host   Host
	log    *slog.Logger
	wake   chan struct{}

	// Only Run uses these.
	watches                    map[uint64]*watch    // by the directory's inode number
	abandonedAt                map[uint64]time.Time // by the ID of a schedule that has gone (abandoned.go)
	listFailing, expiryFailing bool
}

// A watch is what a Scheduler remembers of one directory. It holds no handle, which would keep
// the directory's space from being freed after a removal.
type watch struct {
	schedule storedSchedule
	due      time.Time
	// The directory was the same as its snapshot sameAs when [vfs.Handle.ChangesSince] gave token.
	sameAs, token string
	failing       bool // The last turn failed, which has been logged.
}

// NewScheduler returns a Scheduler, which does nothing until it is run.
func NewScheduler(v *vfs.Volume, host Host, log *slog.Logger) *Scheduler {
	return &Scheduler{volume: v, host: host, log: log, wake: make(chan struct{}, 1)}
}

// Wake has the Scheduler read the schedules again.
func (s *Scheduler) Wake() {
	select {
	case s.wake <- struct{}{}:
	default: // It will do that anyway.
	}
}

// Run follows the schedules until ctx ends. While there are none it sets no timer.
func (s *Scheduler) Run(ctx context.Context) {
	if s.volume.Root().ReadOnly() {
		if tags, _ := s.volume.Tags(vfs.ScheduleTag); len(tags) > 0 { // An error would cost only this message.
			s.log.Warn("no automatic snapshots are taken while the store is read-only")
		}
		return
	}
	for {
		var timer <-chan time.Time
		if next := s.runDue(ctx); !next.IsZero() {
			timer = time.After(time.Until(next))
		}
		select {
		case <-timer:
		case <-s.wake:
		case <-ctx.Done():
			return
		}
	}
}

// runDue gives each directory whose time has come its turn. It returns when the next one is due,
// which is zero for never.
func (s *Scheduler) runDue(ctx context.Context) (next time.Time) {
	tags, err := s.volume.Tags(vfs.ScheduleTag)
	s.report(ctx, &s.listFailing, "", err)
	if err != nil {
		return time.Now().Add(retryDelay)
	}
	watches := map[uint64]*watch{}
	scheduled := map[uint64]bool{}
	allKnown := true
	for _, tag := range tags {
		schedule, err := decodeSchedule(tag.Value)
		scheduled[schedule.id] = true
		allKnown = allKnown && err == nil
		if err != nil || schedule.Every > 0 {
			next = earlier(next, s.visit(ctx, tag, watches))
		}
	}
	s.watches = watches
	if !allKnown { // Any snapshot may belong to the schedule that cannot be read.
		return next
	}
	due, err := s.expireAbandoned(ctx, scheduled)
	s.report(ctx, &s.expiryFailing, "", err)
	if err != nil {
		due = time.Now().Add(retryDelay)
	}
	return earlier(next, due)
}

// visit gives a directory its turn if that is due, and returns the time of its next. It puts
// the directory's watch in watches.
func (s *Scheduler) visit(ctx context.Context, tag vfs.Tag, watches map[uint64]*watch) time.Time {
	schedule, scheduleErr := decodeSchedule(tag.Value)
	dir, err := open(s.volume, tag.Path)
	defer release(dir)
	if vfs.IsMissing(err) && scheduleErr == nil {
		return time.Now().Add(schedule.Every) // It has just been renamed or removed.
	}
	var inode uint64 // Directories that cannot be opened share a watch, which only logs that.
	if err == nil {
		inode = dir.Inode()
	}
	w := s.watches[inode]
	if w == nil || err == nil && w.schedule != schedule {
		w = &watch{schedule: schedule}
	}
	watches[inode] = w
	if err := errors.Join(err, scheduleErr); err != nil {
		s.report(ctx, &w.failing, tag.Path, err)
		return time.Now().Add(retryDelay)
	}
	if !time.Now().Before(w.due) {
		s.report(ctx, &w.failing, tag.Path, s.takeTurn(ctx, dir, w))
		w.due = time.Now().Add(schedule.Every) // Counting from the end leaves a pause after a slow turn.
	}
	return w.due
}

// report logs the first of a series of failures, and the end of that series.
func (s *Scheduler) report(ctx context.Context, failing *bool, dir string, err error) {
	switch {
	case ctx.Err() != nil: // The daemon is stopping.
	case err != nil && !*failing:
		s.log.Warn("automatic snapshots are failing, and will be tried again", "dir", dir, "cause", err)
	case err == nil && *failing:
		s.log.Info("automatic snapshots work again", "dir", dir)
	}
	*failing = err != nil
}

func (s *Scheduler) takeTurn(ctx context.Context, dir *vfs.Handle, w *watch) error {
	// Thinning goes on after a failure, since it is what makes room in a full store.
	takeErr := s.takeIfChanged(ctx, dir, w)
	err := errors.Join(takeErr, s.deleteSurplus(ctx, dir, w.schedule))
	if dir.Removed() {
		return nil // Its schedule has ended with it.
	}
	return err
}

func (s *Scheduler) takeIfChanged(ctx context.Context, dir *vfs.Handle, w *watch) error {
	// The token comes before the comparison, so that the next turn sees any write that the comparison misses.
	changes, err := dir.ChangesSince(w.token)
	if err != nil {
		return err
	}
	knownSame := ""
	if !changes.Everything && len(changes.Paths) == 0 {
		knownSame = w.sameAs
	}
	// Once "snapshot auto --off" has returned, no snapshot may follow.
	stillScheduled := func(commit func() (vfs.Stale, error)) error {
		return s.changeIfScheduled(dir, w.schedule, commit)
	}
	w.token = changes.Token
	w.sameAs, err = w.schedule.takeUnlessSame(ctx, s.volume, dir, knownSame, stillScheduled)
	return err
}

// changeIfScheduled commits a change, unless the directory no longer has a schedule.
func (s *Scheduler) changeIfScheduled(dir *vfs.Handle, schedule storedSchedule, commit func() (vfs.Stale, error)) error {
	return s.host.Change(func() (vfs.Stale, error) {
		if now, err := readSchedule(dir); err != nil || now != schedule {
			return vfs.Stale{}, err
		}
		return commit()
	})
}

func (s *Scheduler) deleteSurplus(ctx context.Context, dir *vfs.Handle, schedule storedSchedule) error {
	automatic, listErr := schedule.snapshots(s.volume, dir)
	undos, _, err := readTrail(dir)
	if err := errors.Join(listErr, err); err != nil {
		return err
	}
	now := time.Now()
	for _, snapshot := range thin(automatic, schedule.Keep, now) {
		if ctx.Err() != nil || undos.wentTo(snapshot, now.Add(-schedule.Keep)) {
			continue
		}
		err := s.changeIfScheduled(dir, schedule, func() (vfs.Stale, error) { return s.deleteUnlessInUse(snapshot) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Scheduler) deleteUnlessInUse(snapshot Snapshot) (vfs.Stale, error) {
	// A person may have deleted it since it was listed, and given the name to a snapshot of their own.
	err := snapshot.checkExists(s.volume)
	if vfs.IsMissing(err) {
		return vfs.Stale{}, nil
	}
	mounted, mountErr := s.host.HasMountIn(snapshot.Path())
	if err := errors.Join(err, mountErr); err != nil || mounted {
		return vfs.Stale{}, err
	}
	return s.volume.DeleteSnapshot(snapshot.Name)
}
