package adopt

import (
	"context"
	"os"

	"github.com/osierfs/osier/internal/git"
)

// prepareGit makes the first fork of a repository ready at once, and reports whether it has Osier's monitor.
// A signal ends the wait, and git then ends with this process.
func (a *adoption) prepareGit(outcome Outcome) (monitor bool, _ error) {
	if top, _ := git.WorkTree(a.dir); top != a.dir {
		return false, nil
	}
	_, end := a.Progress("refreshing git's index", 0)
	defer end()
	done := make(chan error, 1)
	go func() { done <- refreshGit(a.dir, outcome) }()
	select {
	case err := <-done:
		monitor, _ := git.HasMonitor(a.dir) // If git fails here, it has failed already.
		return monitor, err
	case <-a.ctx.Done():
		return false, context.Cause(a.ctx)
	}
}

// refreshGit has git look at every file now, rather than once in each fork. After an adoption every inode
// number has changed, and after any mount the monitor's old tokens mean nothing.
func refreshGit(dir string, outcome Outcome) error {
	if outcome == AlreadyMounted {
		return nil
	}
	if outcome == Remounted {
		if monitor, err := git.HasMonitor(dir); err != nil || !monitor {
			return err
		}
		return git.Refresh(dir)
	}
	isSet, err := git.MonitorIsSet(dir)
	if err != nil {
		return err
	}
	// A linked work tree shares its settings with a repository that is not being adopted.
	if info, err := os.Lstat(dir + "/.git"); err == nil && info.IsDir() && !isSet {
		if err := git.EnableMonitor(dir); err != nil {
			return err
		}
	}
	return git.Refresh(dir)
}
