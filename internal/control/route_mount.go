package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/mountcall"
)

// rootNode is the FUSE node ID of a volume's root.
const rootNode = 1

// A mountRoute is the route through the one mount that holds a command's paths. It keeps
// their directories open, so that the kernel cannot FORGET them before the daemon has answered.
type mountRoute struct {
	socket    string // the daemon's; empty until a path has been resolved
	firstPath string // the path that decided which mount, for messages
	dirs      []*openDir
	byPath    map[string]*openDir
	byTicket  map[string]*openDir
}

// An openDir is an open directory in the mount, with its ticket.
type openDir struct {
	fd int
	mountcall.Location
	claimed mount.Rights // have been asked for already, with or without success
}

func (d *openDir) wirePath() wirePath { return wirePath{Node: d.Node, Ticket: d.Ticket} }

// ForMounts returns a Client for ordinary paths, which finds the mount that holds them.
func ForMounts() *Client { return &Client{route: &mountRoute{}} }

func (m *mountRoute) resolveDir(path, dir string, follow bool) (wirePath, error) {
	// Paths in one directory share a descriptor and a ticket, since rm may be given thousands.
	if d := m.byPath[dir]; d != nil && follow {
		return d.wirePath(), nil
	}
	flags := 0
	if !follow {
		flags = unix.O_NOFOLLOW
	}
	d, err := m.open(path, unix.AT_FDCWD, dir, flags)
	if err != nil {
		return wirePath{}, err
	}
	m.byPath[dir] = d
	return d.wirePath(), nil
}

// open opens the directory dir, relative to the descriptor from, and gets a ticket for it.
// The first directory decides the mount, and any in another mount is refused.
func (m *mountRoute) open(path string, from int, dir string, flags int) (*openDir, error) {
	fd, err := openDirAt(from, dir, flags)
	if err != nil {
		return nil, err
	}
	location, err := mountcall.Locate(fd)
	if err == nil && m.socket != "" && m.socket != location.Socket {
		err = fmt.Errorf("not in the same mount as %s", m.firstPath)
	}
	if err != nil {
		_ = unix.Close(fd) // It was only read.
		return nil, err
	}
	if m.socket == "" {
		m.socket = location.Socket
		m.firstPath = path
		m.byPath = map[string]*openDir{}
		m.byTicket = map[string]*openDir{}
	}
	d := &openDir{fd: fd, Location: location}
	m.dirs = append(m.dirs, d)
	m.byTicket[d.Ticket] = d
	return d, nil
}

func openDirAt(from int, dir string, flags int) (int, error) {
	for {
		fd, err := unix.Openat(from, dir, unix.O_DIRECTORY|unix.O_CLOEXEC|flags, 0)
		if !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

func (m *mountRoute) resolveFollowed(path string) (wirePath, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		path, err = filepath.EvalSymlinks(path)
		if err != nil {
			return wirePath{}, err
		}
	}
	return resolveExisting(m, path)
}

func (*mountRoute) exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (m *mountRoute) claim(p wirePath, rights mount.Rights) error {
	d := m.byTicket[p.Ticket]
	missing := rights &^ d.claimed
	d.claimed |= rights
	switch {
	case missing&mount.WritableDir != 0:
		return d.ClaimWrite(d.fd)
	case missing&mount.WritableMount != 0:
		return d.ClaimWritableMount(d.fd)
	}
	return nil
}

// reach first climbs from the path's directory. If that gains the rights on the volume's
// root, the caller can reach everything. Otherwise it tries the caller's other mounts.
func (m *mountRoute) reach(p wirePath, rights mount.Rights) []string {
	var tickets []string
	hasRoot := false
	add := func(from int, dir string) {
		d, err := m.open("", from, dir, 0)
		if err != nil {
			return // The caller cannot read this directory, but may be able to read others.
		}
		tickets = append(tickets, d.Ticket)
		// A ticket without the rights is sent too. The daemon says if too few have them.
		if err := m.claim(d.wirePath(), rights); err == nil && d.Node == rootNode {
			hasRoot = true
		}
	}
	device := climb(m.byTicket[p.Ticket].fd, func(fd int) { add(fd, ".") })
	if hasRoot {
		return tickets
	}
	for _, point := range mount.PointsOf(device) {
		add(unix.AT_FDCWD, point)
		if hasRoot {
			break
		}
	}
	return tickets
}

// climb visits an open directory and each above it, for as long as ".." stays on the same
// device, and returns that device. The descriptors that it passes to visit are O_PATH ones,
// so it can climb through a directory that the caller may search but not read.
func climb(start int, visit func(fd int)) (device uint64) {
	var child unix.Stat_t
	fd, err := openDirAt(start, ".", unix.O_PATH)
	if err != nil {
		return 0
	}
	for {
		var here unix.Stat_t
		err := unix.Fstat(fd, &here)
		// At the process's root, ".." is the directory itself.
		pastTop := child.Ino != 0 && (here.Dev != child.Dev || here.Ino == child.Ino)
		if err != nil || pastTop {
			_ = unix.Close(fd)
			return child.Dev
		}
		visit(fd)
		child = here
		parent, err := openDirAt(fd, "..", unix.O_PATH)
		_ = unix.Close(fd)
		if err != nil {
			return child.Dev
		}
		fd = parent
	}
}

// dial connects by the socket, or from another network namespace, through the mount.
func (m *mountRoute) dial() (connection, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: m.socket})
	if err == nil {
		_ = conn.SetWriteBuffer(socketBufferBytes) // It only helps speed.
		return conn, nil
	}
	if len(m.dirs) == 0 { // A tunnel needs an open directory.
		return nil, err
	}
	d := m.dirs[0]
	if d.Ticket == "" {
		return nil, fmt.Errorf("%s: %w; and a daemon of release 1.0.0 takes them only in its own network namespace", m.firstPath, errNotOwner)
	}
	tunnel, err := d.Tunnel(d.fd)
	if err != nil {
		return nil, pathError(m.firstPath, err)
	}
	return tunnel, nil
}

// closeDirs closes the directories. The route can still dial the daemon's socket.
func (m *mountRoute) closeDirs() {
	for _, d := range m.dirs {
		_ = unix.Close(d.fd) // It was only read.
	}
	m.dirs = nil
}

func (m *mountRoute) release() {
	m.closeDirs()
	*m = mountRoute{}
}

func (*mountRoute) close() error { return nil }
