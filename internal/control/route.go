package control

import "github.com/osierfs/osier/internal/mount"

// A route leads a client from the user's paths to one volume, and to that volume's server.
// A [mountRoute] goes through a mount, and a [storeRoute] to a store that is not mounted.
type route interface {
	// resolveDir resolves the directory dir, which is or holds the user's path. If dir is a
	// symlink, it is followed only if follow is set.
	resolveDir(path, dir string, follow bool) (wirePath, error)
	// resolveFollowed resolves a file or directory, through any symlink.
	resolveFollowed(path string) (wirePath, error)
	// exists reports whether anything is at path, even a dangling symlink.
	exists(path string) bool
	// claim adds rights to a path's ticket, or fails as a system call that needed them would.
	claim(p wirePath, rights mount.Rights) error
	// reach returns tickets for a path's directory, for the directories above it, and for the
	// caller's other mounts of the volume. Each carries the rights, if the caller has them there.
	reach(p wirePath, rights mount.Rights) []string
	// dial connects to the server of the paths that have been resolved.
	dial() (connection, error)
	// release lets go of the resolved paths, once the command has been answered.
	release()
	close() error
}
