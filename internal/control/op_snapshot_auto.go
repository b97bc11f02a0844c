package control

import (
	"cmp"
	"time"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/vfs"
)

// A wireSchedule is a [history.Schedule], in nanoseconds.
type wireSchedule struct {
	Every time.Duration `json:",omitempty"`
	Keep  time.Duration `json:",omitempty"`
}

var snapshotAutoShowOp = declare("snapshot auto show", handleSnapshotAutoShow, needs{
	paths: []pathNeed{{kind: directoryPath, use: locates}},
})

// A schedule takes snapshots of a directory and also deletes them. So both paths are that directory,
// once for each right.
var snapshotAutoOp = declare("snapshot auto", handleSnapshotAuto, needs{
	paths: []pathNeed{{kind: directoryPath, use: takesSnapshot}, {kind: directoryPath, use: adds}},
})

var snapshotAutoOffOp = declareChange("snapshot auto off", handleSnapshotAutoOff, needs{
	paths: []pathNeed{{kind: directoryPath, use: adds}},
})

// Schedule returns the schedule of dir's automatic snapshots, which is zero if it has none.
func (c *Client) Schedule(dir string) (history.Schedule, error) {
	s, err := snapshotAutoShowOp.call(c, onPaths(dir), none{})
	return history.Schedule(s), err
}

// SetSchedule has the daemon take automatic snapshots of dir. A field of s that is zero stays as it
// was, or gets its default.
func (c *Client) SetSchedule(dir string, s history.Schedule) error {
	_, err := snapshotAutoOp.call(c, onPaths(dir, dir), wireSchedule(s))
	return err
}

// EndSchedule ends the automatic snapshots of dir, and leaves those that have been taken.
func (c *Client) EndSchedule(dir string) error {
	_, err := snapshotAutoOffOp.call(c, onPaths(dir), none{})
	return err
}

func handleSnapshotAutoShow(c *command, _ none) (wireSchedule, error) {
	s, err := history.ScheduleOf(c.claim(0).Dir)
	return wireSchedule(s), err
}

func handleSnapshotAuto(c *command, args wireSchedule) (none, error) {
	dir := c.claim(0).Dir
	if dir != c.claim(1).Dir {
		return none{}, unknownOperation(c.Op)
	}
	old, err := history.ScheduleOf(dir)
	if err != nil {
		return none{}, err
	}
	s := history.Schedule{Every: cmp.Or(args.Every, old.Every, history.DefaultEvery)}
	s.Keep = cmp.Or(args.Keep, max(cmp.Or(old.Keep, history.DefaultKeep), s.Every))
	defer c.server.scheduler.Wake()
	return none{}, history.SetSchedule(c.untilHangUp(), c.volume, historyCaller{c}, dir, s)
}

func handleSnapshotAutoOff(c *command, _ none) (none, vfs.Stale, error) {
	defer c.server.scheduler.Wake()
	return none{}, vfs.Stale{}, history.EndSchedule(c.claim(0).Dir)
}
