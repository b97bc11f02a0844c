package control

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Canonical returns the absolute form of a path, without symlinks. Its last parts
// may be missing, or a dead mount.
func Canonical(path string) (string, error) {
	if !filepath.IsAbs(path) {
		here, err := syscall.Getwd()
		if err != nil {
			return "", err
		}
		path = here + "/" + path // Cleaning it would misread ".." after a symlink.
	}
	resolved, err := filepath.EvalSymlinks(path)
	if dir, name := filepath.Split(strings.TrimRight(path, "/")); err != nil && name != "" {
		if target, linkErr := os.Readlink(dir + name); linkErr == nil && errors.Is(err, syscall.ENOTCONN) {
			if filepath.IsAbs(target) {
				dir = ""
			}
			return Canonical(dir + target)
		}
		dir, err = Canonical(dir)
		return filepath.Join(dir, name), err
	}
	return resolved, err
}
