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

// mounted is the route to the one mount that holds a command's paths. It keeps their
// directories open, so that the kernel does not forget them before the daemon has answered.
type mounted struct {
	socket   string
	first    string // the path that settled which mount
	dirs     []*openDir
	byPath   map[string]*openDir
	byTicket map[string]*openDir
}

// topNode is the node of a volume's root.
const topNode = 1

type openDir struct {
	fd int
	mountcall.Location
	claimed mount.Rights
}

func (d *openDir) name() name { return name{Node: d.Node, Ticket: d.Ticket} }

// ForMounts returns a Client for ordinary paths, which finds the mount that holds them.
func ForMounts() *Client { return &Client{&mounted{}} }

func (m *mounted) dir(path, dir string, follow bool) (name, error) {
	flags := 0
	if d := m.byPath[dir]; d != nil && follow {
		return d.name(), nil
	} else if !follow {
		flags = unix.O_NOFOLLOW
	}
	d, err := m.open(path, unix.AT_FDCWD, dir, flags)
	if err != nil {
		return name{}, err
	}
	m.byPath[dir] = d
	return d.name(), nil
}

// open opens the directory dir, which is or holds path, and gets a ticket for it.
func (m *mounted) open(path string, from int, dir string, flags int) (*openDir, error) {
	fd, err := openDirAt(from, dir, flags)
	if err != nil {
		return nil, err
	}
	d := &openDir{fd: fd}
	d.Location, err = mountcall.Ask(fd)
	if err == nil && m.socket != "" && m.socket != d.Socket {
		err = fmt.Errorf("not in the same mount as %s", m.first)
	}
	if err != nil {
		_ = unix.Close(fd) // It was only read.
		return nil, err
	}
	if m.socket == "" {
		m.socket, m.first, m.byPath, m.byTicket = d.Socket, path, map[string]*openDir{}, map[string]*openDir{}
	}
	m.dirs, m.byTicket[d.Ticket] = append(m.dirs, d), d
	return d, nil
}

func openDirAt(from int, dir string, flags int) (int, error) {
	for {
		if fd, err := unix.Openat(from, dir, unix.O_DIRECTORY|unix.O_CLOEXEC|flags, 0); !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

func (m *mounted) target(path string) (name, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return name{}, err
		}
	}
	return existing(m, path)
}

func (*mounted) exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (m *mounted) claim(n name, rights mount.Rights) error {
	d := m.byTicket[n.Ticket]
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

// reach climbs by "..", as far as that stays within the volume, and passes over a directory
// that it cannot read. Unless that leads to the top, it goes on to the caller's other mounts.
func (m *mounted) reach(n name, rights mount.Rights) (tickets []string) {
	hasTop := false
	add := func(from int, dir string) {
		if d, err := m.open("", from, dir, 0); err == nil {
			err := m.claim(d.name(), rights) // The daemon says if too few have them.
			tickets, hasTop = append(tickets, d.Ticket), hasTop || d.Node == topNode && err == nil
		}
	}
	var below unix.Stat_t
	at, err := openDirAt(m.byTicket[n.Ticket].fd, ".", unix.O_PATH)
	for err == nil {
		var here unix.Stat_t
		err = unix.Fstat(at, &here)
		if err != nil || below.Ino != 0 && (here.Dev != below.Dev || here.Ino == below.Ino) {
			_ = unix.Close(at)
			break
		}
		add(at, ".")
		child := at
		below = here
		at, err = openDirAt(child, "..", unix.O_PATH)
		_ = unix.Close(child)
	}
	if hasTop {
		return tickets
	}
	for _, point := range mount.PointsOf(below.Dev) {
		if !hasTop {
			add(unix.AT_FDCWD, point)
		}
	}
	return tickets
}

// dial connects by the socket, or where that is out of reach, through the mount.
func (m *mounted) dial() (connection, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: m.socket})
	switch {
	case err == nil:
		_ = conn.SetWriteBuffer(socketBufferBytes)
		return conn, nil
	case len(m.dirs) == 0:
		return nil, err
	case m.dirs[0].Ticket == "":
		return nil, fmt.Errorf("%s: %w; and a daemon of release 1.0.0 takes them only in its own network namespace", m.first, errStranger)
	}
	tunnel, err := m.dirs[0].Tunnel(m.dirs[0].fd)
	if err != nil {
		return nil, blame(m.first, err)
	}
	return tunnel, nil
}

// closeDirs lets the kernel forget them, and leaves the way to the daemon's socket.
func (m *mounted) closeDirs() {
	for _, d := range m.dirs {
		_ = unix.Close(d.fd) // It was only read.
	}
	m.dirs = nil
}

func (m *mounted) release() {
	m.closeDirs()
	*m = mounted{}
}

func (*mounted) close() error { return nil }
