package control

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Canonical returns the absolute form of a path, without symlinks. Unlike
// [filepath.EvalSymlinks], it accepts a path whose last names are missing, or are in a
// mount whose daemon has died.
func Canonical(path string) (string, error) {
	if !filepath.IsAbs(path) {
		here, err := syscall.Getwd()
		if err != nil {
			return "", err
		}
		path = here + "/" + path // filepath.Join would misread ".." after a symlink.
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err == nil {
		return resolved, nil
	}
	dir, name := filepath.Split(strings.TrimRight(path, "/"))
	if name == "" {
		return resolved, err
	}
	// The last name may be a symlink to a dead mount, which EvalSymlinks cannot finish following.
	if target, linkErr := os.Readlink(dir + name); linkErr == nil && errors.Is(err, syscall.ENOTCONN) {
		if filepath.IsAbs(target) {
			return Canonical(target)
		}
		return Canonical(dir + target)
	}
	dir, err = Canonical(dir)
	return filepath.Join(dir, name), err
}
