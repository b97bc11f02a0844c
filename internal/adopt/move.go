package adopt

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/mount"
)

// A Step is one of the states that the package comment lists.
type Step string

// The steps, in their order.
const (
	Surveyed  Step = "surveyed"
	Imported  Step = "imported"
	Verified  Step = "verified"
	Reserved  Step = "reserved"
	Armed     Step = "armed"
	Swapped   Step = "swapped"
	Committed Step = "committed"
	Mounted   Step = "mounted"
)

// moveIn adopts a plain folder.
func (a *adoption) moveIn() error {
	if err := a.refusePlace(); err != nil {
		return err
	}
	// The lock on the stores does not exclude a run that has another XDG_DATA_HOME.
	top, err := os.OpenFile(a.dir, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	defer top.Close()
	if errors.Is(unix.Flock(int(top.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		return fmt.Errorf("%s is locked by another program, such as another \"osier adopt\": wait for that to end", a.dir)
	}
	earlier := a.stores.latest(a.dir)
	a.store = a.stores.next(a.dir)
	warned := map[int]bool{}
	a.warnOfHolders(a.dir, warned)

	s, err := a.survey()
	if err == nil {
		err = a.takeSteps(s)
	}
	if err != nil {
		return a.giveUp(err, top)
	}
	a.Reached(Mounted)
	a.warnOfHolders(a.original, warned)
	for _, difference := range s.differences() {
		a.Warn(difference)
	}
	if a.stores.isInMemory() {
		a.Warn(fmt.Sprintf("%s is in memory, so a reboot will erase the store: keep the original", a.stores))
	}
	if earlier != "" {
		a.Warn(fmt.Sprintf("the store %s is from an earlier adoption of this path, and is yours to delete", earlier))
	}
	return nil
}

// takeSteps goes from a surveyed folder to a mounted one.
func (a *adoption) takeSteps(s *survey) error {
	unfinished, verified := a.store+unfinishedSuffix, a.store+verifiedSuffix
	steps := []struct {
		reaches Step
		take    func() error
	}{
		{Surveyed, func() error { return a.refuseTooLarge(s) }},
		{Imported, func() error { return a.blameChange(s, a.load(unfinished, s.dataBytes)) }},
		{Verified, func() error { return a.blameChange(s, a.verify(unfinished, a.dir, s.dataBytes)) }},
		{Reserved, func() error { return makePlaceholder(a.original, a.store) }},
		{Armed, func() error { return renameDurably(unfinished, verified) }},
		{Swapped, func() error { return a.swapIfUnchanged(s) }},
		{Committed, func() error { return a.commitIfUnchanged(s) }},
	}
	for _, step := range steps {
		if err := step.take(); err != nil {
			return err
		}
		a.Reached(step.reaches)
		if err := context.Cause(a.ctx); err != nil {
			return err
		}
	}
	return a.Mount(a.store, a.dir)
}

// blameChange returns the cause of a failure to copy or compare. A change to the folder can fail
// those in many ways, none of which says what the user should do.
func (a *adoption) blameChange(s *survey, err error) error {
	if err == nil || device.IsFull(err) {
		return err
	}
	if changed := a.requireUnchanged(s, a.dir); errors.Is(changed, errChanged) {
		return changed
	}
	return err
}

func (a *adoption) swapIfUnchanged(s *survey) error {
	if err := a.refuseMounts(); err != nil {
		return err
	}
	if err := a.requireUnchanged(s, a.dir); err != nil {
		return err
	}
	return a.swap()
}

// commitIfUnchanged looks for changes again, since one may have come between the last look and the
// swap. From the swap on, only a program that has the original open can change it.
func (a *adoption) commitIfUnchanged(s *survey) error {
	if err := a.requireUnchanged(s, a.original); err != nil {
		return err
	}
	p, err := readPlaceholder(a.dir)
	if err != nil {
		return err
	}
	if p.stray != "" { // A read-only directory does not stop root.
		return changedError(a.dir + "/" + p.stray)
	}
	return renameDurably(a.store+verifiedSuffix, a.store)
}

// swap exchanges the original and the placeholder, whichever way they are.
func (a *adoption) swap() error {
	err := unix.Renameat2(unix.AT_FDCWD, a.dir, unix.AT_FDCWD, a.original, unix.RENAME_EXCHANGE)
	switch {
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EXDEV):
		return fmt.Errorf("its file system cannot exchange it for a mount point in one step (%w): "+
			"copy it to a local disk, and adopt the copy", err)
	case err != nil:
		return &os.LinkError{Op: "rename", Old: a.dir, New: a.original, Err: err}
	}
	return syncDir(filepath.Dir(a.dir))
}

// giveUp takes back the steps so far, and returns the error for the user. top is the original folder.
func (a *adoption) giveUp(cause error, top *os.File) error {
	if device.IsFull(cause) {
		cause = fmt.Errorf("the disk has run out of room (%w): %s", cause, roomAdvice)
	}
	if err := a.takeBack(top); err != nil {
		return fmt.Errorf("%s: %w\nUndoing the work so far failed too: %w\nNothing is lost: the original is at that path or at %s. Run this again", a.dir, cause, err, a.original)
	}
	return fmt.Errorf("%s is left as it was: %w", a.dir, cause)
}

// takeBack undoes each step that has been taken, last first.
func (a *adoption) takeBack(top *os.File) error {
	if exists(a.store) {
		// The daemon has failed. If it got as far as mounting, the store may have taken writes.
		if mount.PointOf(a.store) != "" {
			return errors.New("the store has been mounted")
		}
		if err := device.AwaitUnlocked(a.store, daemonTimeout); err != nil {
			return err
		}
		if err := renameDurably(a.store, a.store+verifiedSuffix); err != nil {
			return err
		}
		a.Reached(Swapped)
	}
	if isAt(top, a.original) && holdsNoteOf(a.dir, a.store) {
		if err := a.swap(); err != nil {
			return err
		}
		a.Reached(Armed)
	}
	if exists(a.store + verifiedSuffix) {
		if !holdsNoteOf(a.original, a.store) {
			return errors.New("another program has moved the folders")
		}
		if err := renameDurably(a.store+verifiedSuffix, a.store+unfinishedSuffix); err != nil {
			return err
		}
		a.Reached(Reserved)
	}
	return a.removeLeftovers()
}

// recoverFromCrash settles what a killed run has left. Afterwards the folder is either a plain one
// or the placeholder of a finished store.
func (a *adoption) recoverFromCrash() error {
	verified := a.stores.find(a.dir, verifiedSuffix)
	if p, _ := readPlaceholder(a.dir); len(verified) == 0 && p.store != "" && p.owner == os.Geteuid() && exists(p.store+verifiedSuffix) {
		verified = []string{p.store} // The folder's path, or XDG_DATA_HOME, is not what it was.
	}
	for _, store := range verified {
		name := store + unfinishedSuffix
		if !holdsNoteOf(a.original, store) {
			name = store
			if err := a.warnIfOriginalDiffers(store); err != nil {
				return err
			}
		}
		if err := renameDurably(store+verifiedSuffix, name); err != nil {
			return err
		}
	}
	return a.removeLeftovers()
}

// warnIfOriginalDiffers stands in for the last check of a run that was killed after the swap. It is too
// late to go back, because the difference may be that the original's owner has begun to delete it.
func (a *adoption) warnIfOriginalDiffers(store string) error {
	if !exists(a.original) {
		return nil
	}
	if err := a.verify(store+verifiedSuffix, a.original, 0); err != nil && a.ctx.Err() == nil {
		a.Warn(fmt.Sprintf("the original has changed since it was copied, so compare it with the mount before you delete it: %v", err))
	}
	return context.Cause(a.ctx)
}

// removeLeftovers deletes a placeholder that is not in use, and every unfinished store.
func (a *adoption) removeLeftovers() error {
	p, err := readPlaceholder(a.original)
	begun := len(a.stores.find(a.dir, unfinishedSuffix)) > 0
	switch {
	case err != nil || !begun && (!p.hasNote || p.stray != ""): // It is not ours.
	case p.hasNote && p.stray != "":
		a.Warn(fmt.Sprintf("%s has what was written to the folder while it was being moved, such as %q", a.original, p.stray))
		_ = removePlaceholder(a.original) // Only the note goes.
	case p.stray == "":
		if err := removePlaceholder(a.original); err != nil {
			return err
		}
	}
	return a.stores.removeUnfinished()
}

// isAt reports whether path leads to the open directory dir.
func isAt(dir *os.File, path string) bool {
	opened, err := dir.Stat()
	found, foundErr := os.Lstat(path)
	return err == nil && foundErr == nil && os.SameFile(opened, found)
}
