package control

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/mountcall"
)

// unmountTimeout is how long after an unmount the kernel may take to let go of the daemon.
const unmountTimeout = 10 * time.Second

// unmountOp only waits. The client itself unmounts, so the kernel decides whether it may:
//
//	client: request
//	server: a response, which says that it is listening
//	client: unmounts, and closes its side of the connection
//	server: a second response, which says how closing the store went
var unmountOp = declare("unmount", handleUnmount, needs{noPaths: true})

// Unmount unmounts dir, and waits until its store is closed.
func Unmount(dir string) error {
	point, err := Canonical(dir)
	if err != nil {
		return pathError(dir, err)
	}
	store, err := mount.SourceAt(point)
	if errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("%s: no Osier store is mounted on this directory", dir)
	}
	if err != nil {
		return err
	}

	var route mountRoute
	_, err = route.resolveDir(dir, point, true)
	route.closeDirs() // An open directory would keep the mount busy.
	if errors.Is(err, syscall.ENOTCONN) {
		return detach(dir, point, true) // The daemon is dead, so there is nothing to wait for.
	}
	if err != nil {
		// This may be root, whom an ordinary user's mount keeps out.
		return unmountWithoutDaemon(dir, point, store)
	}
	conn, err := unmountOp.send(&route, operands{}, none{})
	if err != nil {
		// The daemon may be in another network namespace.
		return unmountWithoutDaemon(dir, point, store)
	}
	defer conn.Close()
	if _, err := unmountOp.receive(conn, []string{dir}); err != nil {
		return err
	}
	if err := detach(dir, point, false); err != nil {
		return err
	}
	_ = conn.CloseWrite() // If this fails, so does the read.
	_, err = unmountOp.receive(conn, []string{dir})
	return err
}

// unmountWithoutDaemon is for a daemon that cannot be reached. The store's lock shows when it has finished.
func unmountWithoutDaemon(dir, point, store string) error {
	if err := detach(dir, point, false); err != nil {
		return err
	}
	return device.AwaitUnlocked(store, unmountTimeout)
}

// detach unmounts point, which the user gave as dir.
func detach(dir, point string, evenIfBusy bool) error {
	if err := mount.Detach(point, evenIfBusy); err != nil {
		return pathError(dir, err)
	}
	return nil
}

func handleUnmount(c *command, _ none) (none, error) {
	if err := c.checkNoRunsAtAll(); err != nil {
		return none{}, err
	}
	c.secondResponse = func() error {
		awaitEndOfInput(c.conn) // The client has now unmounted, or given up.
		select {
		case <-c.server.stopping.Done():
		case <-time.After(unmountTimeout):
			stillOpen := errors.New("it is unmounted here and synced, but the store stays open for a bind mount or another mount namespace")
			return errors.Join(c.volume.Sync(), stillOpen)
		}
		<-c.server.storeClosed
		return c.server.closeErr
	}
	return none{}, nil
}
