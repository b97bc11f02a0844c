package control

import (
	"cmp"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// Access is what a command does to a store that it opens itself.
type Access int

const (
	// Reads opens the store read-only.
	Reads Access = iota
	// Changes opens the store for writing.
	Changes
	// Creates also makes the store if it is missing. It is for a command that loads data.
	Creates
)

// A storeRoute is the route to a store that is not mounted. The program opens the store,
// and runs the server in its own process. Paths start at the root of the volume.
type storeRoute struct {
	server *Server
	// handles has a reference to each resolved path, by its ticket. The server's
	// [noMount] reads the map, but only between dial and release.
	handles map[string]*vfs.Handle
}

// OpenStore returns a Client for a store that is not mounted. The Client must be closed.
func OpenStore(store string, access Access) (*Client, error) {
	// Opening a missing or empty folder would make a store there.
	if entries, err := os.ReadDir(store); access != Creates && len(entries) == 0 {
		return nil, cmp.Or(err, engine.ErrNoStore)
	}
	settings := engine.Settings{ReadOnly: access == Reads, CacheBytes: engine.DefaultCacheBytes, Compression: "fast"}
	v, err := vfs.Open(store, vfs.Options{Settings: settings})
	if err != nil {
		return nil, err
	}
	r := &storeRoute{server: newServer(), handles: map[string]*vfs.Handle{}}
	info := Info{Store: store, FormatVersion: engine.FormatVersion, Compression: settings.Compression, CacheBytes: settings.CacheBytes}
	r.server.attach(noMount{volume: v, handles: r.handles}, v, info)
	return &Client{route: r}, nil
}

// resolve makes up a ticket for what is at path, which must be a directory if dirOnly is set.
func (r *storeRoute) resolve(path string, last vfs.Last, dirOnly bool) (wirePath, error) {
	p, err := r.server.volume.Root().Resolve(cmp.Or(strings.TrimLeft(path, "/"), "."), last)
	if err != nil {
		return wirePath{}, err
	}
	defer p.Release()
	switch {
	case p.Handle == nil:
		return wirePath{}, syscall.ENOENT
	case dirOnly && !p.Handle.IsDir():
		return wirePath{}, syscall.ENOTDIR
	}
	ticket := strconv.FormatUint(p.Handle.ID(), 10)
	if r.handles[ticket] == nil {
		r.handles[ticket] = p.Keep()
	}
	return wirePath{Ticket: ticket}, nil
}

func (r *storeRoute) resolveDir(_, dir string, follow bool) (wirePath, error) {
	if follow {
		return r.resolve(dir, vfs.Follow, true)
	}
	return r.resolve(dir, vfs.Look, true)
}

func (r *storeRoute) resolveFollowed(path string) (wirePath, error) {
	return r.resolve(path, vfs.Follow, false)
}

func (r *storeRoute) exists(path string) bool {
	_, err := r.resolve(path, vfs.Look, false)
	return err == nil
}

// claim has nothing to do, since every ticket here carries every right.
func (*storeRoute) claim(wirePath, mount.Rights) error { return nil }

// reach returns a ticket for the root, from which everything can be reached.
func (r *storeRoute) reach(wirePath, mount.Rights) []string {
	root, err := r.resolve(".", vfs.Look, true)
	if err != nil {
		return nil
	}
	return []string{root.Ticket}
}

func (r *storeRoute) dial() (connection, error) { return r.server.Dial() }

func (r *storeRoute) release() {
	r.server.commands.Wait() // An interrupted command may still be using the handles.
	for ticket, h := range r.handles {
		release(h)
		delete(r.handles, ticket)
	}
}

func (r *storeRoute) close() error { return r.server.volume.Close() }
