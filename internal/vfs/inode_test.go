package vfs_test

import (
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/testing/vfskit"
)

// A modelInode is an inode in memory, for tests that cannot use the host's.
type modelInode struct {
	mode     uint32
	data     []byte // never changed in place
	xattrs   map[string][]byte
	children map[string]*modelInode
}

func newModelInode(mode uint32) *modelInode {
	return &modelInode{mode: mode, xattrs: map[string][]byte{}, children: map[string]*modelInode{}}
}

func (n *modelInode) isDir() bool { return n.mode&syscall.S_IFMT == syscall.S_IFDIR }

// at returns what a path from n leads to, or nil.
func (n *modelInode) at(name string) *modelInode {
	for part := range strings.SplitSeq(name, "/") {
		if n != nil && part != "." {
			n = n.children[part]
		}
	}
	return n
}

// set makes a path lead to an inode, or with nil, to nothing.
func (n *modelInode) set(name string, to *modelInode) {
	children := n.at(path.Dir(name)).children
	children[path.Base(name)] = to
	if to == nil {
		delete(children, path.Base(name))
	}
}

func (n *modelInode) resize(size int) {
	n.data = slices.Concat(n.data[:min(size, len(n.data))], make([]byte, max(0, size-len(n.data))))
}

func (n *modelInode) write(data []byte, off int) {
	n.resize(max(len(n.data), off+len(data)))
	copy(n.data[off:], data)
}

// copy is cp -a.
func (n *modelInode) copy(copies map[*modelInode]*modelInode) *modelInode {
	if copies[n] == nil {
		copies[n] = &modelInode{n.mode, n.data, maps.Clone(n.xattrs), map[string]*modelInode{}}
		for name, child := range n.children {
			copies[n].children[name] = child.copy(copies)
		}
	}
	return copies[n]
}

// walk visits all under n, in the order of a listing.
func (n *modelInode) walk(dir string, visit func(name string, n *modelInode)) {
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		visit(path.Join(dir, name), n.children[name])
		n.children[name].walk(path.Join(dir, name), visit)
	}
}

func (n *modelInode) listing() vfskit.Listing {
	links, numbers := map[*modelInode]uint32{}, map[*modelInode]uint64{}
	n.walk(".", func(name string, child *modelInode) {
		links[child]++
		if child.isDir() {
			links[child]++
			links[n.at(path.Dir(name))]++
		}
		if numbers[child] == 0 {
			numbers[child] = uint64(len(numbers) + 1)
		}
	})
	l, firstNames := vfskit.Listing{}, map[uint64]string{}
	n.walk(".", func(name string, child *modelInode) {
		l.Add(name, vfskit.Describe(child.mode, links[child], child.data), child.xattrs, firstNames, numbers[child])
	})
	return l
}
