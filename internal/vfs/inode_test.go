package vfs

import (
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"
)

// An inode is the model of an object, for tests that cannot use the host's.
type inode struct {
	mode     uint32
	data     []byte // never changed in place
	xattrs   map[string][]byte
	children map[string]*inode
}

func newInode(mode uint32) *inode {
	return &inode{mode: mode, xattrs: map[string][]byte{}, children: map[string]*inode{}}
}

func (n *inode) isDir() bool { return n.mode&syscall.S_IFMT == syscall.S_IFDIR }

// at returns what a path from n leads to, or nil.
func (n *inode) at(name string) *inode {
	for part := range strings.SplitSeq(name, "/") {
		if n != nil && part != "." {
			n = n.children[part]
		}
	}
	return n
}

// set makes a path lead to an inode, or with nil, to nothing.
func (n *inode) set(name string, to *inode) {
	children := n.at(path.Dir(name)).children
	children[path.Base(name)] = to
	if to == nil {
		delete(children, path.Base(name))
	}
}

func (n *inode) resize(size int) {
	n.data = slices.Concat(n.data[:min(size, len(n.data))], make([]byte, max(0, size-len(n.data))))
}

func (n *inode) write(data []byte, off int) {
	n.resize(max(len(n.data), off+len(data)))
	copy(n.data[off:], data)
}

// copy is cp -a.
func (n *inode) copy(copies map[*inode]*inode) *inode {
	if copies[n] == nil {
		copies[n] = &inode{n.mode, n.data, maps.Clone(n.xattrs), map[string]*inode{}}
		for name, child := range n.children {
			copies[n].children[name] = child.copy(copies)
		}
	}
	return copies[n]
}

// walk visits all under n, in the order of a listing.
func (n *inode) walk(dir string, visit func(name string, n *inode)) {
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		visit(path.Join(dir, name), n.children[name])
		n.children[name].walk(path.Join(dir, name), visit)
	}
}

func (n *inode) listing() listing {
	links, numbers := map[*inode]uint32{}, map[*inode]uint64{}
	n.walk(".", func(name string, child *inode) {
		links[child]++
		if child.isDir() {
			links[child]++
			links[n.at(path.Dir(name))]++
		}
		if numbers[child] == 0 {
			numbers[child] = uint64(len(numbers) + 1)
		}
	})
	l, firstNames := listing{}, map[uint64]string{}
	n.walk(".", func(name string, child *inode) {
		l.add(name, describe(child.mode, links[child], child.data), child.xattrs, firstNames, numbers[child])
	})
	return l
}
