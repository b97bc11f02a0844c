package volume

import (
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

// A Fork is a clone of a directory that remembers its origin, and what that held. It is the same as one
// that "osier fork" makes. Both paths are from the top of the store, and follow renames.
type Fork struct {
	Path, Origin string
	Time         time.Time
}

func publicFork(f vfs.Fork) Fork { return Fork{Path: f.Path, Origin: f.Origin, Time: f.Time} }

// Fork makes dst, which must not exist, a fork of a directory, durably, at the cost of two clones. If dst is "",
// the fork gets a new name in ".forks" at the top of the store, where that is not listed. Removing a fork in
// any way frees all that it has kept. Unlike the command, this knows nothing of git: the fork is an exact copy.
func (v *Volume) Fork(dir, dst string) (fork Fork, _ error) {
	fill := func(from *vfs.Path, to vfs.Entry) error {
		made, stale, err := v.fs.Fork(from.Handle, to, vfs.Lasting)
		if err == nil {
			fork = publicFork(made)
		}
		return v.durably(stale, err)
	}
	err := v.existing("fork", dir, vfs.Follow, func(from *vfs.Path) error {
		if dst == "" {
			return fill(from, vfs.Entry{})
		}
		return v.follow(dst, vfs.Leave, func(to *vfs.Path) error {
			if to.Dir == nil {
				return syscall.EEXIST
			}
			return fill(from, to.Entry)
		})
	})
	return fork, linkError("fork", dir, dst, err)
}

// Forks returns every fork of the store, oldest first.
func (v *Volume) Forks() (all []Fork, _ error) {
	err := v.do(func() error {
		found, err := v.fs.Forks()
		for _, f := range found {
			all = append(all, publicFork(f))
		}
		return err
	})
	return all, pathError("forks", v.name, err)
}
