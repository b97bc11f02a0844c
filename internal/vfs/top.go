package vfs

import (
	"iter"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/engine"
)

// A volume has four permanent directories, each the top of a zone: the root, the snapshots, the area for
// forks, and the forks' bases. The middle two can be looked up in the root, but are not listed there, nor
// cloned with it. No path leads to the bases.

// newTop returns the handle of a permanent directory. Its ID is its inode number.
func (v *Volume) newTop(z zone, inode uint64, readOnly bool) *Handle {
	return &Handle{volume: v, name: string(z), id: inode, inode: inode, base: inode, refs: 1, isDir: true, inSnapshot: readOnly}
}

// topRecord returns the record of a new permanent directory, which belongs to this process's user.
func topRecord(permissions uint32, now time.Time) *record {
	r := CreateSpec{Mode: syscall.S_IFDIR | permissions, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}.record(now)
	r.inodeShift = 0
	return r
}

// permanent reports whether h is one of those directories, whose uses are not counted.
func (h *Handle) permanent() bool { return h.id <= basesInode }

// unlisted returns the permanent directory that a name in the root stands for, or nil.
func (v *Volume) unlisted(name string) *Handle {
	switch {
	case name == SnapshotsName:
		return v.snapshots
	case name != "" && name == v.ForksName():
		return v.forks
	}
	return nil
}

// unlisted returns the permanent directory that an entry stands for, or nil.
func (e Entry) unlisted() *Handle {
	if v := e.Dir.volume; e.Dir == v.root {
		return v.unlisted(e.Name)
	}
	return nil
}

// InTree reports whether a path is dir, or part of its tree. Both are from the root, which is ".".
// The unlisted directories are not part of the root's tree.
func (v *Volume) InTree(path, dir string) bool {
	if dir == "." {
		first, _, _ := strings.Cut(path, "/")
		return v.unlisted(first) == nil
	}
	rest, ok := strings.CutPrefix(path, dir)
	return ok && (rest == "" || rest[0] == '/')
}

// treesAbove yields each directory that has a path in its tree, besides the path itself, with the way from there.
func (v *Volume) treesAbove(path string) iter.Seq2[string, string] {
	return func(yield func(dir, rest string) bool) {
		if path != "." && v.InTree(path, ".") && !yield(".", path) {
			return
		}
		for i := range len(path) {
			if path[i] == '/' && !yield(path[:i], path[i+1:]) {
				return
			}
		}
	}
}

// movedPath returns what a path in the tree at from becomes when that tree is at to.
func movedPath(path, from, to string) string {
	switch {
	case path == from:
		return to
	case from != ".":
		path = path[len(from)+1:]
	}
	return joinPath(to, path)
}

func joinPath(dir, name string) string {
	if dir == "." {
		return name
	}
	return dir + "/" + name
}

// readDir returns the directory that a path from the root leads to in a view. The error satisfies IsMissing if
// the path leads to nothing, or to anything else.
func (v *Volume) readDir(view engine.View, path string) (resolvedEntry, error) {
	top := v.root
	names := strings.Split(path, "/")
	if unlisted := v.unlisted(names[0]); unlisted != nil {
		top = unlisted
	}
	if top != v.root || path == "." {
		names = names[1:]
	}
	dir, err := readEntry(view, top.place())
	for _, name := range names {
		if err == nil {
			dir, err = readEntry(view, dir.at.descend(name))
		}
	}
	if err == nil && !dir.record.isDir() {
		err = syscall.ENOENT
	}
	return dir, err
}
