package control

import "github.com/osierfs/osier/internal/mount"

// needs states an operation's operands, and the authority that it needs over each. The
// client claims that authority from the kernel (client.go), and the server checks it
// (authority.go). Nothing is granted by default: a declaration that leaves out the paths,
// or the kind or the use of one, stops the program as it starts.
type needs struct {
	// paths has an element for each path that the operation takes.
	paths []pathNeed
	// lastRepeats lets the last of paths stand for one path or more.
	lastRepeats bool
	// noPaths says that paths is empty on purpose. The caller then shows no ticket, so
	// the operation must neither reveal nor change anything in the volume.
	noPaths bool
	// snapshots is what the operation does with snapshots that exist, if anything.
	snapshots snapshotUse
}

// A pathNeed says what one path of an operation must name, and what the operation does there.
type pathNeed struct {
	kind pathKind
	use  pathUse
	// forcedUse, if it is set, takes the place of use in a request with Force.
	forcedUse pathUse
}

// A pathKind says how the client resolves a path (see paths.go).
type pathKind uint8

const (
	// existingPath is a file or directory. A symlink stands for itself, unless a slash follows it.
	existingPath pathKind = iota + 1
	// followedPath is a file or directory, reached through any symlink.
	followedPath
	// directoryPath is a directory, reached through any symlink.
	directoryPath
	// enclosingDirectory is a directory, or for the path of a file, the directory that holds it.
	enclosingDirectory
	// entryPath is a name in a directory, to be made, replaced or removed. It need not exist.
	entryPath
	// importPath is an entryPath that does not exist yet, for an import to make.
	importPath
)

// A pathUse is what an operation does at a path. Every use needs the caller to be able to
// open the directory that the path names, or that holds it.
type pathUse uint8

const (
	// locates only says which mount is meant, or asks for a count. It needs nothing more.
	locates pathUse = iota + 1
	// reads reads all beneath the path. No mount of the caller's may hide a part of that.
	reads
	// takesSnapshot reads all beneath the path into a snapshot. It needs what reads
	// does, and a mount that is not read-only.
	takesSnapshot
	// adds makes an entry that does not exist. It needs the right to change the directory.
	adds
	// replaces removes an entry and all beneath it, or all that is in a directory. It
	// needs what adds does, and there may be no mount point in what is removed.
	replaces
)

// rights returns what the ticket for a path with this use must carry.
func (u pathUse) rights() mount.Rights {
	switch u {
	case takesSnapshot:
		return mount.WritableMount
	case adds, replaces:
		return mount.WritableDir
	}
	return 0
}

// A snapshotUse is what an operation does with snapshots that exist. A command knows only
// of the snapshots that its caller can reach, or whose sources its caller can reach.
type snapshotUse uint8

const (
	// noSnapshots shows the server no directories besides those of the operation's paths.
	noSnapshots snapshotUse = iota
	// listsSnapshots learns which snapshots there are, from [command.visibleSnapshots], or which forks.
	listsSnapshots
	// readsSnapshot reads the snapshot that the request names. No mount of the caller's
	// may hide a part of the snapshot, or of its source.
	readsSnapshot
	// deletesSnapshot deletes the snapshot that the request names. It needs the right to
	// change the snapshot's source, or a directory above that.
	deletesSnapshot
	// governs sets a limit on the first path, and touches no snapshot. It needs the right to change a
	// directory above that path, or the path itself if that is the volume's root.
	governs
)

// rights returns what the tickets in [requestTrailer.Reach] must carry to count for this use.
func (u snapshotUse) rights() mount.Rights {
	if u == deletesSnapshot || u == governs {
		return mount.WritableDir
	}
	return 0
}

// complete reports whether a declaration has left nothing out.
func (n needs) complete() bool {
	if n.noPaths {
		return len(n.paths) == 0 && !n.lastRepeats && n.snapshots == noSnapshots
	}
	for _, path := range n.paths {
		if path.kind == 0 || path.use == 0 {
			return false
		}
	}
	return len(n.paths) > 0
}

// allowsPathCount reports whether the operation takes that many paths.
func (n needs) allowsPathCount(count int) bool {
	return count == len(n.paths) || n.lastRepeats && count > len(n.paths)
}

// path returns the kind and the use of a request's ith path.
func (n needs) path(i int, force bool) (pathKind, pathUse) {
	if n.lastRepeats {
		i = min(i, len(n.paths)-1)
	}
	need := n.paths[i]
	if force && need.forcedUse != 0 {
		return need.kind, need.forcedUse
	}
	return need.kind, need.use
}
