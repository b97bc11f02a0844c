package control

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"github.com/osierfs/osier/internal/locate"
)

// mounted is the route to the one mount that holds a command's paths. It keeps their
// directories open, so that the kernel does not forget them before the daemon has answered.
type mounted struct {
	socket string
	first  string // the path that settled which mount
	dirs   []*os.File
	known  map[string]uint64
}

// ForMounts returns a Client for ordinary paths, which finds the mount that holds them.
func ForMounts() *Client { return &Client{&mounted{}} }

func (m *mounted) dir(path, dir string, follow bool) (uint64, error) {
	flags := os.O_RDONLY | syscall.O_DIRECTORY
	if node, ok := m.known[dir]; ok && follow {
		return node, nil
	} else if !follow {
		flags |= syscall.O_NOFOLLOW
	}
	f, err := os.OpenFile(dir, flags, 0)
	if err != nil {
		return 0, err
	}
	m.dirs = append(m.dirs, f)
	at, err := locate.Ask(f.Fd())
	switch {
	case err != nil:
		return 0, err
	case m.socket == "":
		m.socket, m.first, m.known = at.Socket, path, map[string]uint64{}
	case m.socket != at.Socket:
		return 0, fmt.Errorf("not in the same mount as %s", m.first)
	}
	m.known[dir] = at.Node
	return at.Node, nil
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

func (m *mounted) dial() (*net.UnixConn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: m.socket})
	if err != nil {
		return nil, fmt.Errorf("%s: cannot reach the mount's daemon, which must be in this network namespace: %w", m.first, err)
	}
	return conn, nil
}

// closeDirs lets the kernel forget them, and leaves the way to the daemon.
func (m *mounted) closeDirs() {
	for _, dir := range m.dirs {
		_ = dir.Close() // It was only read.
	}
	m.dirs = nil
}

func (m *mounted) release() {
	m.closeDirs()
	*m = mounted{}
}

func (*mounted) close() error { return nil }
