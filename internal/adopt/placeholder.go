package adopt

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// NoteName is the only entry of an adopted folder while it is not mounted.
const NoteName = "OSIER-IS-NOT-MOUNTED.txt"

const (
	placeholderMode = 0o555
	// noteText is followed by storeLabel, and the store's path as a Go string.
	noteText = `Your files are safe. This folder is an Osier mount, which is not mounted now.
To get them back, run "osier adopt ." here, and then "cd ." in each shell that is in the folder.
`
	storeLabel = "\nstore: "
)

// A placeholder is what a directory shows of being one.
type placeholder struct {
	hasNote bool
	owner   int    // of the note
	store   string // that the note names, or "" if it names none
	stray   string // one of the other entries, or "" if there is none
}

func (p placeholder) isEmpty() bool { return !p.hasNote && p.stray == "" }

// readPlaceholder examines any directory.
func readPlaceholder(path string) (p placeholder, _ error) {
	dir, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return p, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return p, err
	}
	for _, name := range names {
		if name != NoteName {
			p.stray = name
		}
	}
	note := filepath.Join(path, NoteName)
	var st syscall.Stat_t
	p.hasNote = syscall.Lstat(note, &st) == nil && st.Mode&syscall.S_IFMT == syscall.S_IFREG
	if !p.hasNote {
		if len(names) == 1 {
			p.stray = names[0]
		}
		return p, nil
	}
	p.owner = int(st.Uid)
	text, err := os.ReadFile(note)
	_, quoted, _ := strings.Cut(string(text), storeLabel)
	p.store, _ = strconv.Unquote(strings.TrimSpace(quoted)) // A crash may have cut the note short.
	return p, err
}

// holdsNoteOf reports whether dir is the placeholder of a store.
func holdsNoteOf(dir, store string) bool {
	p, err := readPlaceholder(dir)
	return err == nil && p.store == store
}

// makePlaceholder makes a new placeholder at path, which must be free.
func makePlaceholder(path, store string) error {
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	return fillPlaceholder(path, store)
}

// restorePlaceholder makes a placeholder of a path that is free, or is an empty directory.
func restorePlaceholder(path, store string) error {
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return fillPlaceholder(path, store)
}

func fillPlaceholder(path, store string) error {
	if err := os.Chmod(path, 0o700); err != nil {
		return err
	}
	if err := writeDurably(filepath.Join(path, NoteName), fmt.Sprintf("%s%s%q\n", noteText, storeLabel, store), 0o644); err != nil {
		return err
	}
	return errors.Join(os.Chmod(path, placeholderMode), syncDir(path), syncDir(filepath.Dir(path)))
}

// sealPlaceholder makes a placeholder read-only again, if it can. A daemon that is killed while it mounts leaves it writable.
func sealPlaceholder(path string) {
	// The descriptor ensures that the change does not go to a mount that has just appeared.
	dir, err := os.Open(path)
	if err != nil {
		return
	}
	defer dir.Close()
	if syscall.Faccessat(int(dir.Fd()), NoteName, syscall.F_OK, 0) == nil {
		_ = dir.Chmod(placeholderMode)
	}
}

// removePlaceholder removes the note, and then the directory if that is empty.
func removePlaceholder(path string) error {
	if err := os.Chmod(path, 0o700); err != nil {
		return err
	}
	if err := os.Remove(filepath.Join(path, NoteName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.Remove(path); err != nil {
		return err
	}
	return syncDir(filepath.Dir(path))
}
