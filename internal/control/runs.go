package control

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/osierfs/osier/internal/fork"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// searchDelay is the pause before each search for the processes that outlast a lease. It bounds the
// cost of following processes that are brief, and lets the last writes of one that has ended arrive.
const searchDelay = 20 * time.Millisecond

// A run is the server's record of an "osier run". It lasts for as long as the lease does, and after
// that for as long as any process has the fork mounted.
type run struct {
	server       *Server
	origin, fork *vfs.Handle
	// visible means that the daemon can see the run's processes. Otherwise it never learns when the
	// last has ended, and leaves to the next daemon a fork that must wait for that.
	visible bool
	// unpin lets the origin be renamed and removed again. It is nil if pinning failed.
	unpin func()
	// unlisted has the names of the fork's placeholders. runTable.mu guards it.
	unlisted []string
}

// A runTable lists the runs in progress.
type runTable struct {
	mu   sync.Mutex
	runs []*run
}

// add lists a new run, which takes over the reference to its fork.
func (t *runTable) add(s *Server, origin mount.Claim, fork *vfs.Handle) *run {
	retain(origin.Dir)
	r := &run{server: s, origin: origin.Dir, fork: fork, visible: origin.Caller.Visible()}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.runs = append(t.runs, r)
	return r
}

// covers returns the origin and the fork of each run, as covers.
//
// Removing an origin would detach the fork that is mounted on it, in every namespace. The command's
// absolute paths would then lead to whatever took the origin's place.
func (t *runTable) covers() (covers []mount.Cover) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range t.runs {
		for _, dir := range []*vfs.Handle{r.origin, r.fork} {
			if at, err := dir.Path(); err == nil {
				covers = append(covers, mount.Cover{Path: at})
			}
		}
	}
	return covers
}

// checkNoRuns refuses to remove a tree that holds the origin or the fork of a run.
func (c *command) checkNoRuns(top string, includeTop bool) error {
	if inside := c.coversBeneath(c.server.runs.covers(), top, includeTop); len(inside) > 0 {
		return errors.New(inUseByRun(inside[0]))
	}
	return nil
}

// checkNoRunsAtAll refuses an unmount, after which a run's namespace would keep the store open.
func (c *command) checkNoRunsAtAll() error {
	if covers := c.server.runs.covers(); len(covers) > 0 {
		return errors.New("the mount is busy: " + inUseByRun(covers[0]))
	}
	return nil
}

func inUseByRun(dir mount.Cover) string {
	return fmt.Sprintf(`%q in the mount is in use by "osier run": wait for its command, and any programs that it has started, to end`, dir.Path)
}

// addPlaceholders gives a fork of the root a mount point for each of the root's unlisted directories,
// and returns their names. A run inside such a run gets the mount points too, but its client
// finds those mounts by itself.
func (r *run) addPlaceholders() (fromRoot [][]byte, _ error) {
	t := &r.server.runs
	t.mu.Lock()
	defer t.mu.Unlock()
	var names []string
	if r.origin == r.server.volume.Root() {
		area := r.server.volume.ForksName()
		names = []string{area, vfs.SnapshotsName}
		fromRoot = [][]byte{[]byte(area), []byte(vfs.SnapshotsName)}
	} else if i := slices.IndexFunc(t.runs, func(outer *run) bool { return outer.fork == r.origin }); i >= 0 {
		names = t.runs[i].unlisted
	}
	for _, name := range names {
		if err := r.server.mount.AddPlaceholder(vfs.Entry{Dir: r.fork, Name: name}); err != nil {
			return nil, err
		}
		r.unlisted = append(r.unlisted, name)
	}
	return fromRoot, nil
}

// remove takes the run off the list.
func (r *run) remove() {
	t := &r.server.runs
	t.mu.Lock()
	t.runs = slices.DeleteFunc(t.runs, func(other *run) bool { return other == r })
	t.mu.Unlock()
	for _, name := range r.unlisted {
		r.server.mount.RemovePlaceholder(vfs.Entry{Dir: r.fork, Name: name})
	}
	if r.unpin != nil {
		r.unpin()
	}
	release(r.origin)
	release(r.fork)
}

// findUser returns a process that has the fork mounted, or 0. It fails if it cannot tell.
func (r *run) findUser() (pid int, _ error) {
	if !r.visible {
		return 0, errors.New("the run's processes are hidden from the daemon")
	}
	at, err := r.fork.Path()
	if err != nil {
		return 0, nil //nolint:nilerr // The fork has been removed, so there is nothing to protect.
	}
	return r.server.mount.FindBinder(at)
}

// end settles the fork of a run whose command has ended. The command may have left processes
// behind, which only a temporary fork does not wait for.
func (r *run) end() (fork.Outcome, error) {
	inUse := false
	if f, err := r.server.volume.FindFork(r.fork); err != nil || f.Lifetime != vfs.Temporary {
		user, err := r.findUser()
		inUse = user != 0 || err != nil
	}
	outcome, err := r.server.settler().Settle(r.server.stopping, r.fork, inUse)
	if inUse {
		r.server.commands.Go(r.settleOnceUnused)
	} else {
		r.remove()
	}
	return outcome, err
}

// settleOnceUnused waits until no process has the fork mounted, and then settles it. If the
// server stops first, or anything fails, the next daemon settles the fork.
func (r *run) settleOnceUnused() {
	defer r.remove()
	ctx := r.server.stopping
	for {
		time.Sleep(searchDelay)
		user, err := r.findUser()
		switch {
		case ctx.Err() != nil:
			return
		case user == 0:
			_, _ = r.server.settler().Settle(ctx, r.fork, err != nil)
			return
		}
		mount.AwaitExit(ctx, user)
	}
}
