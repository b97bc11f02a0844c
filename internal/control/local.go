package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// Access is what a command does to a store.
type Access int

// Only a command that loads data makes a store that is not there.
const (
	Reads Access = iota
	Changes
	Creates
)

// local is the route to a store that is not mounted. The command opens it, and is
// its own daemon. Paths start at the top of the volume.
type local struct {
	server *Server
	nodes  map[uint64]*vfs.Handle
}

// OpenStore returns a Client for a store that is not mounted. It must be closed.
func OpenStore(store string, access Access) (*Client, error) {
	if entries, err := os.ReadDir(store); access != Creates && len(entries) == 0 {
		return nil, cmp.Or(err, engine.ErrNoStore)
	}
	settings := engine.Settings{ReadOnly: access == Reads, CacheBytes: engine.DefaultCacheBytes, Compression: "fast"}
	v, err := vfs.Open(store, vfs.Options{Settings: settings})
	if err != nil {
		return nil, err
	}
	l := &local{nodes: map[uint64]*vfs.Handle{}}
	l.server = newServer()
	l.server.front, l.server.volume = l, v
	l.server.info = Info{Store: store, FormatVersion: engine.FormatVersion, Compression: settings.Compression, CacheBytes: settings.CacheBytes}
	return &Client{l}, nil
}

func (l *local) Node(id uint64) *vfs.Handle { return l.nodes[id] }
func (*local) Forget(vfs.Stale) error       { return nil }
func (*local) Settle(context.Context)       {}

// resolve returns the node for a path, which for a directory is the only kind if dirOnly is set.
func (l *local) resolve(path string, last vfs.Last, dirOnly bool) (uint64, error) {
	p, err := l.server.volume.Root().Resolve(cmp.Or(strings.TrimLeft(path, "/"), "."), last)
	if err != nil {
		return 0, err
	}
	defer p.Release()
	switch {
	case p.Handle == nil:
		return 0, syscall.ENOENT
	case dirOnly && p.Attr.Mode&syscall.S_IFMT != syscall.S_IFDIR:
		return 0, syscall.ENOTDIR
	}
	if l.nodes[p.Handle.ID()] == nil {
		l.nodes[p.Handle.ID()] = p.Keep()
	}
	return p.Handle.ID(), nil
}

func (l *local) dir(_, dir string, follow bool) (uint64, error) {
	if follow {
		return l.resolve(dir, vfs.Follow, true)
	}
	return l.resolve(dir, vfs.Look, true)
}

func (l *local) target(path string) (name, error) {
	node, err := l.resolve(path, vfs.Follow, false)
	return name{Node: node}, err
}

func (l *local) exists(path string) bool {
	_, err := l.resolve(path, vfs.Look, false)
	return err == nil
}

func (l *local) dial() (*net.UnixConn, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	var ends [2]*net.UnixConn
	for i, fd := range pair {
		f := os.NewFile(uintptr(fd), "socket")
		conn, connErr := net.FileConn(f)
		ends[i], _ = conn.(*net.UnixConn)
		err = errors.Join(err, connErr, f.Close())
	}
	if err != nil {
		return nil, fmt.Errorf("making a socket: %w", err)
	}
	l.server.commands.Go(func() { l.server.serve(ends[1]) })
	return ends[0], nil
}

// release is for once a command has been answered.
func (l *local) release() {
	l.server.commands.Wait()
	for id, h := range l.nodes {
		_ = h.Release() // What it cannot erase, the next Open does.
		delete(l.nodes, id)
	}
}

func (l *local) close() error { return l.server.volume.Close() }
