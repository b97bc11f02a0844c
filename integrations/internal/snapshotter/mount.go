package snapshotter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/containerd/containerd/v2/core/mount"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/mountcall"
)

// NeededFlags are the flags of "osier mount" without which containers do not work.
const NeededFlags = "--allow-other --allow-setuid --allow-devices"

// checkMount returns an error unless dir, which need not exist yet, is in an Osier mount that has
// NeededFlags.
func checkMount(dir string) error {
	existing := dir
	for {
		if _, err := os.Lstat(existing); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		existing = filepath.Dir(existing)
	}
	if _, err := control.ForMounts().Describe(existing); errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("%s is not in an Osier mount: make one with \"osier mount %s\"", dir, NeededFlags)
	} else if err != nil {
		return err
	}
	info, err := mount.Lookup(existing)
	if err != nil {
		return err
	}
	options := strings.Split(info.Options+","+info.VFSOptions, ",")
	if !slices.Contains(options, "allow_other") || slices.Contains(options, "nosuid") || slices.Contains(options, "nodev") {
		return fmt.Errorf("containers need more of the mount on %s: as root, unmount it, and mount it with %s", info.Mountpoint, NeededFlags)
	}
	return nil
}

// watchMount returns an error once the mount's daemon has gone, or nil when ctx ends. The open
// metadata.db is then of no use, even if the store is mounted again, so the snapshotter must exit.
func (s *Snapshotter) watchMount(ctx context.Context) error {
	held, err := os.Open(s.dir)
	if err != nil {
		return err
	}
	defer held.Close()
	tick := time.Tick(time.Second)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		// The kernel may answer stat from its cache, but never statfs.
		if err := syscall.Fstatfs(int(held.Fd()), new(syscall.Statfs_t)); errors.Is(err, syscall.ENOTCONN) {
			return fmt.Errorf("%s: the mount's daemon has gone: run \"osier mount\" again, and then this command", s.dir)
		}
	}
}
