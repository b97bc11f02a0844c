package main

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/git"
	"github.com/osierfs/osier/internal/isolate"
	"github.com/osierfs/osier/internal/mount"
)

// findOrigin returns the directory that "osier run" forks, as a path without symlinks. dir is the
// value of -C, if any.
func findOrigin(dir string) (string, error) {
	if dir != "" {
		origin, err := control.Canonical(dir)
		if err != nil {
			return "", fmt.Errorf("%s: %w", dir, err)
		}
		return origin, nil
	}
	here, err := syscall.Getwd()
	if err != nil {
		return "", fmt.Errorf("the current directory: %w: change to one that exists, or pass -C", err)
	}
	// A mount may lie in a repository of the host's, such as one for a home directory.
	if top, found := git.WorkTree(here); found && onSameDevice(top, here) {
		return top, nil
	}
	return here, nil
}

func onSameDevice(a, b string) bool {
	var x, y syscall.Stat_t
	return syscall.Stat(a, &x) == nil && syscall.Stat(b, &y) == nil && x.Dev == y.Dev
}

// planRun returns the plan that puts a fork in its origin's place. What is mounted inside the origin
// is mounted inside the fork too, so that the command finds all that its caller would.
func planRun(origin string, lease *control.Lease) (isolate.Plan, error) {
	plan := isolate.Plan{WorkDir: origin, Binds: []isolate.Bind{{From: lease.Path, To: origin}}}
	if here, err := syscall.Getwd(); err == nil && mount.Within(here, origin) {
		plan.WorkDir = here
	}
	if !exists(lease.Path) {
		return plan, fmt.Errorf("%s: its fork %s is out of this process's reach: give the sandbox the top of the mount, or use \"osier fork DIR DST\"", origin, lease.Path)
	}
	submounts, err := mount.Submounts(origin)
	if err != nil {
		return plan, fmt.Errorf("%s: finding the mounts inside it: %w", origin, err)
	}
	for _, sub := range submounts {
		point := filepath.Join(origin, sub.Point)
		bind := isolate.Bind{From: point, To: point}
		// A bind of a part of the origin would let the command write there. The fork has that part
		// too, unless it is in one of the root's unlisted directories.
		if sub.Alias != "" && exists(filepath.Join(lease.Path, sub.Alias)) {
			bind.From = filepath.Join(lease.Path, sub.Alias)
		}
		plan.Binds = append(plan.Binds, bind)
	}
	for _, name := range lease.Unlisted {
		point := filepath.Join(origin, name)
		plan.Binds = append(plan.Binds, isolate.Bind{From: point, To: point})
	}
	return plan, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
