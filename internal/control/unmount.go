package control

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/mountcall"
)

// Unmount unmounts dir, and waits until its store is closed.
func Unmount(dir string) error {
	point, err := Canonical(dir)
	if err != nil {
		return blame(dir, err)
	}
	store, err := mount.SourceAt(point)
	if errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("%s: no Osier store is mounted on this directory", dir)
	} else if err != nil {
		return err
	}

	var m mounted
	var conn connection
	_, err = m.dir(dir, point, true)
	m.closeDirs()
	dead := errors.Is(err, syscall.ENOTCONN)
	if err == nil {
		conn, err = (&Client{&m}).start(request{Op: opUnmount}, nil)
	}
	if err != nil {
		// The daemon is dead or in another network namespace, or this is root, whom a user's mount keeps out.
		if err := mount.Detach(point, dead); err != nil {
			return blame(dir, err)
		}
		if dead {
			return nil
		}
		return device.AwaitUnlocked(store, lingerTime)
	}
	defer conn.Close()
	if _, err := finish(conn, []operand{{path: dir}}); err != nil {
		return err
	}
	if err := mount.Detach(point, false); err != nil {
		return blame(dir, err)
	}
	_ = conn.CloseWrite() // If it fails, so does the read.
	_, err = finish(conn, []operand{{path: dir}})
	return err
}
