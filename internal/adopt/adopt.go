package adopt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/mount"
)

// daemonTimeout is how long to wait for a daemon to answer, or to finish starting or stopping.
const daemonTimeout = 10 * time.Second

// Options connect Run to the command. All the functions must be set.
type Options struct {
	// MountOnly mounts a folder that is adopted already, and does nothing else.
	MountOnly bool
	// NoSystemd arranges no mount at login.
	NoSystemd bool
	// Mount starts a daemon, and returns once it serves.
	Mount func(store, dir string) error
	// Warn reports something that does not stop the work. It is never called while a bar shows.
	Warn func(message string)
	// Progress shows a bar until end is called. totalBytes is 0 for work of unknown length.
	Progress func(label string, totalBytes int64) (advance func(bytes int), end func())
	// Reached is called after each step, so that a test can interfere there.
	Reached func(Step)
}

// An Outcome says how much Run had to do.
type Outcome int

// The outcomes of a Run that succeeds.
const (
	Adopted Outcome = iota // by this run, or by one that was cut short and this one
	Remounted
	AlreadyMounted
)

// A Result describes an adopted folder, which is now mounted.
type Result struct {
	Outcome Outcome
	Dir     string // absolute, and without symlinks
	Store   string
	// Original is where the original folder is, or "" once its owner has deleted it.
	Original string
	// Unit is the file of the systemd unit that mounts at login, or "".
	Unit string
	// Monitor says that Dir is a git repository which asks Osier what has changed.
	Monitor bool
	// StaleDir is the caller's working directory if the mount has replaced it, and otherwise "".
	StaleDir string
}

// An adoption is one call of Run.
type adoption struct {
	Options
	ctx      context.Context
	dir      string
	original string // where the original folder goes
	stores   storeFolder
	store    string // the store's final name, once that is known
}

// Run makes dir a mount of its own contents, from whatever state an earlier run has left.
// It changes the working directory to the root, which keeps no folder or mount in use.
func Run(ctx context.Context, dir string, options Options) (Result, error) {
	dir, err := control.Canonical(dir)
	if err != nil {
		return Result{}, fmt.Errorf("finding the folder: %w: give its absolute path", err)
	}
	a := &adoption{Options: options, ctx: ctx, dir: dir, original: dir + control.OriginalSuffix}
	if a.stores, err = findStoreFolder(); err != nil {
		return Result{}, err
	}
	workingDir, err := syscall.Getwd()
	if err != nil { // It may be in a mount that has been detached.
		workingDir = os.Getenv("PWD")
	}
	if err := os.Chdir("/"); err != nil {
		return Result{}, err
	}
	if err := a.refuseOverlap(); err != nil {
		return Result{}, err
	}
	lock, err := a.stores.lock(ctx, a.Warn)
	if err != nil {
		return Result{}, err
	}
	defer lock.Close()
	if other := a.otherStoreFolder(); other != "" {
		otherLock, err := other.lock(ctx, a.Warn)
		if err != nil {
			return Result{}, err
		}
		defer otherLock.Close()
	}

	outcome, err := a.reachMounted()
	if err != nil {
		return Result{}, err
	}
	result := Result{Outcome: outcome, Dir: dir, Store: a.store}
	if outcome != AlreadyMounted && mount.Within(workingDir, dir) {
		result.StaleDir = workingDir
	} else if mount.Within(workingDir, a.original) {
		result.StaleDir = dir + workingDir[len(a.original):]
	}
	if exists(a.original) {
		result.Original = a.original
	}
	if !a.MountOnly {
		a.setUp(&result)
	}
	return result, nil
}

// reachMounted does whatever is left to do until the folder is mounted.
func (a *adoption) reachMounted() (_ Outcome, err error) {
	if a.store, err = a.servingStore(); err != nil || a.store != "" {
		return AlreadyMounted, err
	}
	outcome, err := a.mountOrMoveIn()
	if err == nil {
		return outcome, nil
	}
	// The daemon of a run that was killed may have mounted the folder meanwhile.
	if a.store, _ = a.servingStore(); a.store != "" {
		return Remounted, nil
	}
	return 0, err
}

// mountOrMoveIn is reachMounted for a folder that is not mounted.
func (a *adoption) mountOrMoveIn() (_ Outcome, err error) {
	if err := a.recoverFromCrash(); err != nil {
		return 0, err
	}
	if a.store, err = a.unmountedStore(); err != nil {
		return 0, err
	}
	switch {
	case a.store != "":
		return Remounted, a.remount()
	case a.MountOnly:
		return 0, fmt.Errorf("%s is not an adopted folder: to adopt it, leave out --mount-only", a.dir)
	}
	return Adopted, a.moveIn()
}

// otherStoreFolder returns the folder of the store that the note names, if XDG_DATA_HOME now leads
// elsewhere, and otherwise "". The run that made the store may still hold that folder's lock.
func (a *adoption) otherStoreFolder() storeFolder {
	if _, err := mount.SourceAt(a.dir); err == nil {
		return ""
	}
	p, _ := readPlaceholder(a.dir) // unmountedStore reports any error.
	folder, err := control.Canonical(filepath.Dir(p.store))
	if p.store == "" || err != nil || folder == string(a.stores) || !isAdopted(p.store) && !isAdopted(p.store+verifiedSuffix) {
		return ""
	}
	return storeFolder(folder)
}

// servingStore returns the adopted store that serves the folder now, or "". It clears a dead mount of one.
func (a *adoption) servingStore() (string, error) {
	store, err := mount.SourceAt(a.dir)
	if err != nil || !isAdopted(store) {
		return "", nil //nolint:nilerr // refuseMounts explains any other kind of mount.
	}
	// The kernel may answer stat from its cache, but never statfs.
	answer := make(chan error, 1)
	go func() { answer <- syscall.Statfs(a.dir, new(syscall.Statfs_t)) }()
	select {
	case err = <-answer:
	case <-a.ctx.Done():
		return "", context.Cause(a.ctx)
	case <-time.After(daemonTimeout):
		return "", fmt.Errorf("the mount on %s does not answer: if its daemon was killed, run \"umount -f\" on it as root", a.dir)
	}
	if !errors.Is(err, syscall.ENOTCONN) && !errors.Is(err, syscall.ECONNABORTED) {
		return store, nil
	}
	if err := mount.Detach(a.dir, true); err != nil {
		return "", fmt.Errorf("clearing the dead mount on %s: %w", a.dir, err)
	}
	return "", nil
}

// unmountedStore returns the store that belongs on the folder, or "" if it is a plain folder.
func (a *adoption) unmountedStore() (string, error) {
	p, err := readPlaceholder(a.dir)
	if missing := errors.Is(err, fs.ErrNotExist); missing || err == nil && p.isEmpty() {
		// Someone may have deleted the note, or the whole placeholder.
		if store := a.stores.latest(a.dir); store != "" && !a.MountOnly && mount.PointOf(store) == "" {
			return store, restorePlaceholder(a.dir, store)
		}
	}
	note := a.dir + "/" + NoteName
	switch {
	case errors.Is(err, syscall.ENOTDIR):
		return "", fmt.Errorf("%s is not a folder: adopt the folder that holds it", a.dir)
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("%s: %w: for an empty mount, make the folder first", a.dir, syscall.ENOENT)
	case errors.Is(err, syscall.ENOTCONN):
		return "", fmt.Errorf("%s is in a mount whose daemon has died: mount that again", a.dir)
	case err != nil:
		return "", err
	case !p.hasNote:
		return "", nil
	case p.owner != os.Geteuid():
		return "", fmt.Errorf("%s was adopted by the user %d, and only that user can mount it", a.dir, p.owner)
	case p.stray != "":
		return "", fmt.Errorf("%s was written to while it was not mounted, and mounting would hide %q: "+
			"move all but %s out of it, and run this again; or if it is now meant to be a plain folder, delete that note", a.dir, p.stray, NoteName)
	case p.store == "":
		return "", fmt.Errorf("%s does not name a store: delete it, and run this again", note)
	case !isAdopted(p.store):
		return "", fmt.Errorf("the files of %s are in the store %s, which is missing: bring that back; "+
			"or if you have given it up, delete %s", a.dir, p.store, note)
	}
	return p.store, nil
}

// remount mounts a finished store.
func (a *adoption) remount() error {
	// Another daemon may be on its way to mounting the store. A second would wait in vain for the lock.
	const pause = 20 * time.Millisecond
	for deadline := time.Now().Add(daemonTimeout); time.Now().Before(deadline) && a.ctx.Err() == nil; {
		if mount.PointOf(a.store) != "" || !errors.Is(device.AwaitUnlocked(a.store, pause), device.ErrLocked) {
			break
		}
	}
	if err := a.refuseMounts(); err != nil {
		return err
	}
	sealPlaceholder(a.dir)
	if err := a.Mount(a.store, a.dir); err != nil {
		return fmt.Errorf("%s is not mounted: %w", a.dir, err)
	}
	return nil
}

// setUp arranges what goes with the mount, and notes it in result. Any failure is only a warning.
// The monitor and the unit are enabled once for each store, so that they stay off if their owner turns them off.
func (a *adoption) setUp(result *Result) {
	first := exists(a.store + "/" + newMarker)
	if first && result.Outcome != Adopted { // This run finishes one that was killed.
		result.Outcome = Adopted
		a.warnOfHolders(a.original, map[int]bool{})
	}
	var err error
	if result.Unit, err = a.arrangeLogin(first && !a.NoSystemd); err != nil {
		a.Warn(fmt.Sprintf("the folder will not be mounted at login: %v", err))
	}
	if result.Monitor, err = a.prepareGit(result.Outcome); err != nil {
		a.Warn(fmt.Sprintf("git works, but its first commands will be slow: %v", err))
	}
	if first && a.ctx.Err() == nil {
		_ = renameDurably(a.store+"/"+newMarker, a.store+"/"+setUpMarker) // If this fails, the next run sets up again.
	}
}
