package vfs

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/zeebo/xxh3"
)

// A listing describes each path of a tree in a line.
type listing map[string]string

func describe(mode, links uint32, data []byte) string {
	return fmt.Sprintf("%o, %d links, %d bytes %x", mode, links, len(data), xxh3.Hash(data))
}

// add takes paths in the order of a walk, and notes which are names of one inode.
func (l listing) add(name, line string, xattrs map[string][]byte, firstNames map[uint64]string, inode uint64) {
	if first := firstNames[inode]; first != "" {
		line = "a link to " + first
	} else if firstNames[inode] = name; len(xattrs) > 0 {
		line += fmt.Sprintf(", %q", xattrs)
	}
	l[name] = line
}

func (f *fixture) listing() listing {
	f.t.Helper()
	l, unreadable := readListing(f.root)
	for name, err := range unreadable {
		f.t.Fatalf("%q: %v", name, err)
	}
	return l
}

// readListing lists all that can be read under a directory, and says why the rest cannot.
func readListing(top *Handle) (l listing, unreadable map[string]error) {
	l, unreadable = listing{}, map[string]error{}
	firstNames := map[uint64]string{}
	var walk func(dir *Handle, dirName string)
	walk = func(dir *Handle, dirName string) {
		var handles []*Handle
		var listed []Listed
		err := dir.List("", func(l Listed) bool {
			handles, listed = append(handles, l.Handle()), append(listed, l)
			return true
		})
		if err != nil {
			unreadable[dirName] = err
		}
		for i, h := range handles {
			name, a := path.Join(dirName, listed[i].Name), listed[i].Attr
			if data, xattrs, err := readObject(h, a); err != nil {
				unreadable[name] = err
			} else {
				l.add(name, describe(a.Mode, a.Links, data), xattrs, firstNames, a.Inode)
			}
			if h.isDir {
				walk(h, name)
			}
			_ = h.Release() // It has a name, so there is nothing to erase.
		}
	}
	walk(top, ".")
	return l, unreadable
}

func readObject(h *Handle, a Attr) (data []byte, xattrs map[string][]byte, _ error) {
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

func (l listing) String() string {
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(l)) {
		fmt.Fprintf(&lines, "%q: %s\n", name, l[name])
	}
	return lines.String()
}

// diff returns a line for each path that differs.
func (l listing) diff(want listing) string {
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
