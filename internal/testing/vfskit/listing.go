package vfskit

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/vfs"
)

// A Listing describes each path of a tree in a line.
type Listing map[string]string

// Describe returns the line that a Listing has for an inode without extended attributes.
func Describe(mode, links uint32, data []byte) string {
	return fmt.Sprintf("%o, %d links, %d bytes %x", mode, links, len(data), xxh3.Hash(data))
}

// Add takes paths in the order of a walk, and notes which are names of one inode.
func (l Listing) Add(name, line string, xattrs map[string][]byte, firstNames map[uint64]string, inode uint64) {
	if first := firstNames[inode]; first != "" {
		line = "a link to " + first
	} else {
		firstNames[inode] = name
		if len(xattrs) > 0 {
			line += fmt.Sprintf(", %q", xattrs)
		}
	}
	l[name] = line
}

// Listing lists the whole volume but for its snapshots. All of it must be readable.
func (f *Fixture) Listing() Listing {
	f.T.Helper()
	l, unreadable := ReadListing(f.Root())
	for name, err := range unreadable {
		f.T.Fatalf("%q: %v", name, err)
	}
	return l
}

// ReadListing lists all that can be read under a directory, and says why the rest cannot.
func ReadListing(top *vfs.Handle) (l Listing, unreadable map[string]error) {
	l, unreadable = Listing{}, map[string]error{}
	firstNames := map[uint64]string{}
	var walk func(dir *vfs.Handle, dirName string)
	walk = func(dir *vfs.Handle, dirName string) {
		var handles []*vfs.Handle
		var listed []vfs.Listed
		err := dir.List("", func(l vfs.Listed) bool {
			handles, listed = append(handles, l.Handle()), append(listed, l)
			return true
		})
		if err != nil {
			unreadable[dirName] = err
		}
		for i, h := range handles {
			name, a := path.Join(dirName, listed[i].Name), listed[i].Attr
			if data, xattrs, err := ReadInode(h, a); err != nil {
				unreadable[name] = err
			} else {
				l.Add(name, Describe(a.Mode, a.Links, data), xattrs, firstNames, a.Inode)
			}
			if h.IsDir() {
				walk(h, name)
			}
			_ = h.Release() // It has a name, so there is nothing to erase.
		}
	}
	walk(top, ".")
	return l, unreadable
}

// ReadInode returns a file's contents or a symlink's target, and the extended attributes.
func ReadInode(h *vfs.Handle, a vfs.Attr) (data []byte, xattrs map[string][]byte, _ error) {
	names, err := h.Xattrs()
	xattrs = map[string][]byte{}
	for _, name := range names {
		if err == nil {
			xattrs[name], err = h.Xattr(name)
		}
	}
	switch kind := a.Mode & syscall.S_IFMT; {
	case err != nil:
	case kind == syscall.S_IFREG:
		data = make([]byte, a.Size)
		_, err = h.ReadAt(data, 0)
	case kind == syscall.S_IFLNK:
		var target string
		target, err = h.Readlink()
		data = []byte(target)
	}
	return data, xattrs, err
}

func (l Listing) String() string {
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(l)) {
		fmt.Fprintf(&lines, "%q: %s\n", name, l[name])
	}
	return lines.String()
}

// Diff returns a line for each path that differs.
func (l Listing) Diff(want Listing) string {
	all := maps.Clone(l)
	maps.Copy(all, want)
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if l[name] != want[name] {
			lines = append(lines, fmt.Sprintf("%q is %q, want %q", name, l[name], want[name]))
		}
	}
	return strings.Join(lines, "\n")
}
