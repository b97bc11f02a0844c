package vfs_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// This file reads and copies trees on the host, which the model test compares with.

func hostWalk(t *testing.T, root string, visit func(name, path string, st *syscall.Stat_t)) {
	testkit.Check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		var st syscall.Stat_t
		testkit.Check(t, errors.Join(err, syscall.Lstat(path, &st)))
		visit(strings.TrimPrefix(path, root), path, &st)
		return nil
	}))
}

func hostData(t *testing.T, path string, mode uint32) (data []byte) {
	var err error
	switch mode & syscall.S_IFMT {
	case syscall.S_IFREG:
		data, err = os.ReadFile(path)
	case syscall.S_IFLNK:
		var target string
		target, err = os.Readlink(path)
		data = []byte(target)
	}
	testkit.Check(t, err)
	return data
}

// hostXattrs leaves out what a security module may add.
func hostXattrs(t *testing.T, path string) map[string][]byte {
	buffer, xattrs := make([]byte, 4096), map[string][]byte{}
	n, err := unix.Llistxattr(path, buffer)
	testkit.Check(t, err)
	for name := range strings.SplitSeq(string(buffer[:n]), "\x00") {
		if name != "" && !strings.HasPrefix(name, "security.") {
			n, err := unix.Lgetxattr(path, name, buffer)
			testkit.Check(t, err)
			xattrs[name] = slices.Clone(buffer[:n])
		}
	}
	return xattrs
}

// hostCopy is cp -a.
func hostCopy(t *testing.T, from, to string) {
	copies := map[uint64]string{}
	hostWalk(t, from, func(name, path string, st *syscall.Stat_t) {
		if first := copies[st.Ino]; first != "" {
			testkit.Check(t, os.Link(first, to+name))
			return
		}
		copies[st.Ino] = to + name
		switch st.Mode & syscall.S_IFMT {
		case syscall.S_IFDIR:
			testkit.Check(t, os.Mkdir(to+name, 0o700))
		case syscall.S_IFLNK:
			testkit.Check(t, os.Symlink(string(hostData(t, path, st.Mode)), to+name))
			return
		default:
			testkit.Check(t, os.WriteFile(to+name, hostData(t, path, st.Mode), 0o600))
		}
		for inherited := range hostXattrs(t, to+name) {
			testkit.Check(t, unix.Removexattr(to+name, inherited))
		}
		for attribute, value := range hostXattrs(t, path) {
			testkit.Check(t, unix.Setxattr(to+name, attribute, value, 0))
		}
		testkit.Check(t, syscall.Chmod(to+name, st.Mode&0o7777))
	})
}

func hostListing(t *testing.T, root string) vfskit.Listing {
	l, firstNames := vfskit.Listing{}, map[uint64]string{}
	hostWalk(t, root, func(name, path string, st *syscall.Stat_t) {
		if name = strings.TrimPrefix(name, "/"); name == "" {
			return
		}
		links := uint32(st.Nlink)
		if st.Mode&syscall.S_IFMT == syscall.S_IFDIR { // Not every host counts subdirectories.
			children, err := os.ReadDir(path)
			testkit.Check(t, err)
			links = 2 + uint32(len(slices.DeleteFunc(children, func(c fs.DirEntry) bool { return !c.IsDir() })))
		}
		l.Add(name, vfskit.Describe(st.Mode, links, hostData(t, path, st.Mode)), hostXattrs(t, path), firstNames, st.Ino)
	})
	return l
}

func hostTotal(t *testing.T, root string) (total vfs.Total) {
	seen := map[uint64]bool{}
	hostWalk(t, root, func(name, _ string, st *syscall.Stat_t) {
		if name != "" {
			total.Entries++
		}
		if st.Mode&syscall.S_IFMT == syscall.S_IFREG && !seen[st.Ino] {
			total.Bytes, seen[st.Ino] = total.Bytes+uint64(st.Size), true
		}
	})
	return total
}
