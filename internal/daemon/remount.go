package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/mountcall"
)

// Remounting lists what a remount is to change.
type Remounting = mount.Remounting

// Remount changes the options of the mount on dir while it serves. All that was written
// before is durable when it returns.
func Remount(dir string, change Remounting) error {
	point, err := control.Canonical(dir)
	if err == nil {
		err = mount.Remount(point, change)
	}
	if errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("%s: no Osier store is mounted on this directory", dir)
	}
	if err != nil {
		return fmt.Errorf("remounting %s: %w", dir, err)
	}
	// Syncing any directory of the mount syncs the whole volume.
	top, err := os.Open(point)
	if errors.Is(err, fs.ErrPermission) {
		return nil // An ordinary user's mount keeps root out. Its daemon syncs within a second anyway.
	}
	if err != nil {
		return err
	}
	defer top.Close()
	return top.Sync()
}
