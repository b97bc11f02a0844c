package control

import (
	"cmp"
	"context"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/mount"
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
	nodes  map[string]*vfs.Handle // by ticket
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
	l := &local{server: newServer(), nodes: map[string]*vfs.Handle{}}
	l.server.attach(l, v, Info{Store: store, FormatVersion: engine.FormatVersion, Compression: settings.Compression, CacheBytes: settings.CacheBytes})
	return &Client{l}, nil
}

// Redeem grants every right, since whoever can open a store can do anything to it.
func (l *local) Redeem(ticket string) (mount.Claim, error) {
	h := l.nodes[ticket]
	h.Retain() // The route has a use already, so this cannot fail.
	self := mount.Caller{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), Thread: uint32(os.Getpid())}
	return mount.Claim{Dir: h, Caller: self, Rights: mount.WritableMount | mount.WritableDir}, nil
}

func (l *local) Change(change func() (vfs.Stale, error)) error {
	if _, err := change(); err != nil {
		return err
	}
	return l.server.volume.Sync()
}

func (*local) Covers() ([]mount.Cover, error) { return nil, nil }

func (*local) CallersCovers(mount.Caller, []*vfs.Handle) ([]mount.Cover, error) { return nil, nil }

func (*local) AwaitReleases(context.Context) {}

// resolve returns the name for a path, which must be of a directory if dirOnly is set.
func (l *local) resolve(path string, last vfs.Last, dirOnly bool) (name, error) {
	p, err := l.server.volume.Root().Resolve(cmp.Or(strings.TrimLeft(path, "/"), "."), last)
	if err != nil {
		return name{}, err
	}
	defer p.Release()
	switch {
	case p.Handle == nil:
		return name{}, syscall.ENOENT
	case dirOnly && !p.Handle.IsDir():
		return name{}, syscall.ENOTDIR
	}
	ticket := strconv.FormatUint(p.Handle.ID(), 10)
	if l.nodes[ticket] == nil {
		l.nodes[ticket] = p.Keep()
	}
	return name{Ticket: ticket}, nil
}

func (l *local) dir(_, dir string, follow bool) (name, error) {
	if follow {
		return l.resolve(dir, vfs.Follow, true)
	}
	return l.resolve(dir, vfs.Look, true)
}

func (l *local) target(path string) (name, error) { return l.resolve(path, vfs.Follow, false) }

func (l *local) exists(path string) bool {
	_, err := l.resolve(path, vfs.Look, false)
	return err == nil
}

func (*local) claim(name, mount.Rights) error { return nil }

func (l *local) reach(name, mount.Rights) []string {
	top, err := l.resolve(".", vfs.Look, true)
	if err != nil {
		return nil
	}
	return []string{top.Ticket}
}

func (l *local) dial() (connection, error) { return l.server.Dial() }

// release is for once a command has been answered.
func (l *local) release() {
	l.server.commands.Wait()
	for ticket, h := range l.nodes {
		_ = h.Release() // What it cannot erase, the next Open does.
		delete(l.nodes, ticket)
	}
}

func (l *local) close() error { return l.server.volume.Close() }
