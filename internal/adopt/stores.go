package adopt

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/control"
)

const (
	unfinishedSuffix = ".adopt-unfinished"
	verifiedSuffix   = ".adopt-verified"

	// Each adopted store has one of these empty files. The first becomes the second once git and systemd are set up.
	newMarker   = "osier.adopting"
	setUpMarker = "osier.adopted"
)

// A storeFolder is the path of the folder that holds the user's stores. The store of a folder is called
// NAME-HASH, after its name and its path. If that path is adopted afresh while the store is still there,
// the next are NAME-HASH.2, NAME-HASH.3 and so on.
type storeFolder string

func findStoreFolder() (storeFolder, error) {
	data, err := xdgHome("XDG_DATA_HOME", ".local/share")
	if err != nil {
		return "", err
	}
	path, err := control.Canonical(filepath.Join(data, "osier"))
	return storeFolder(path), err
}

// xdgHome returns one of the XDG base directories. Their specification says to ignore a relative path.
func xdgHome(variable, inHome string) (string, error) {
	if dir := os.Getenv(variable); filepath.IsAbs(dir) {
		return dir, nil
	}
	if home := os.Getenv("HOME"); filepath.IsAbs(home) {
		return filepath.Join(home, inHome), nil
	}
	return "", fmt.Errorf("neither %s nor HOME is an absolute path: set one of them", variable)
}

// lock makes the folder if it is missing, and waits until no other run is using it. Closing the file unlocks.
func (f storeFolder) lock(ctx context.Context, warn func(string)) (*os.File, error) {
	if err := makePrivateDir(string(f)); err != nil {
		return nil, fmt.Errorf("making the folder for stores: %w: set XDG_DATA_HOME to a folder that you may write to", err)
	}
	dir, err := os.Open(string(f))
	if err != nil {
		return nil, err
	}
	const pause = 20 * time.Millisecond // A flock that waits could not be interrupted.
	for tries := 0; ; tries++ {
		err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return dir, nil
		}
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = context.Cause(ctx)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("locking %s: %w", f, err), dir.Close())
		}
		if tries == 0 {
			warn(`waiting for another "osier adopt" to end`)
		}
		time.Sleep(pause)
	}
}

// isInMemory reports whether the folder is on a file system that a reboot empties.
func (f storeFolder) isInMemory() bool {
	var st unix.Statfs_t
	return unix.Statfs(string(f), &st) == nil && (st.Type == unix.TMPFS_MAGIC || st.Type == unix.RAMFS_MAGIC)
}

// firstName returns the name of the first store of dir. It needs no quoting in a shell or in a unit's name.
func firstName(dir string) string {
	const maxNameBytes, hashBytes = 40, 6
	name := strings.Map(func(c rune) rune {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' {
			return c
		}
		return '_'
	}, filepath.Base(dir))
	hash := sha256.Sum256([]byte(dir))
	return fmt.Sprintf("%.*s-%x", maxNameBytes, name, hash[:hashBytes])
}

// numberOf returns 1 for the name of the first store of dir, 2 for the next, and 0 for any other name.
func numberOf(name, dir string) int {
	if name == firstName(dir) {
		return 1
	}
	digits, found := strings.CutPrefix(name, firstName(dir)+".")
	if n, err := strconv.Atoi(digits); found && err == nil {
		return n
	}
	return 0
}

// find returns the final names of those stores of dir whose names now have the suffix.
func (f storeFolder) find(dir, suffix string) (stores []string) {
	entries, _ := os.ReadDir(string(f)) // It has just been opened for the lock.
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), suffix); found && numberOf(name, dir) > 0 {
			stores = append(stores, filepath.Join(string(f), name))
		}
	}
	return stores
}

// latest returns the newest finished store of dir, or "".
func (f storeFolder) latest(dir string) (latest string) {
	for _, store := range f.find(dir, "") {
		if isAdopted(store) && numberOf(filepath.Base(store), dir) > numberOf(filepath.Base(latest), dir) {
			latest = store
		}
	}
	return latest
}

// next returns a free name for a new store of dir.
func (f storeFolder) next(dir string) string {
	last := 0
	for _, store := range f.find(dir, "") {
		last = max(last, numberOf(filepath.Base(store), dir))
	}
	store := filepath.Join(string(f), firstName(dir))
	if last > 0 {
		store += "." + strconv.Itoa(last+1)
	}
	return store
}

// removeUnfinished deletes the unfinished stores of all folders. The caller holds the lock.
func (f storeFolder) removeUnfinished() error {
	entries, err := os.ReadDir(string(f))
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), unfinishedSuffix) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(string(f), entry.Name())))
		}
	}
	return err
}

// isAdopted reports whether there is a store that this package has made.
func isAdopted(store string) bool {
	return exists(store+"/"+newMarker) || exists(store+"/"+setUpMarker)
}
