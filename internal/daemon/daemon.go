// Package daemon is the process behind a mount. It opens the store, mounts it, serves
// commands, and shuts all of that down. It also starts that process in the background.
//
// Shutdown goes from the top layer down: commands stop, then the mount closes, then the
// volume. Only after that does an unmount command get its answer.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/mountcall"
	"github.com/osierfs/osier/internal/vfs"
)

// otherDaemonTimeout is how long to wait for another daemon, either to answer or to let go of the store.
const otherDaemonTimeout = 10 * time.Second

// Config says what to mount, where and how.
type Config struct {
	Store  string // the store's folder
	Dir    string // the mount point
	Volume vfs.Options

	// These are passed on in [mount.Options].
	AllowOther, AllowSetuid, AllowDevices, NoExec bool
}

// prepare makes the paths canonical, and makes Dir ready to mount on. It creates Dir if that
// is missing, and clears any mounts that dead daemons have left there.
func (c *Config) prepare() (err error) {
	if err := mount.Ready(); err != nil {
		return err
	}
	if c.Store, err = control.Canonical(c.Store); err != nil {
		return err
	}
	if c.Dir, err = control.Canonical(c.Dir); err != nil {
		return err
	}
	if mount.Within(c.Store, c.Dir) || mount.Within(c.Dir, c.Store) {
		return fmt.Errorf("neither of %s and %s may lie within the other", c.Store, c.Dir)
	}
	for {
		store, err := mount.SourceAt(c.Dir)
		if errors.Is(err, mountcall.ErrNotMounted) {
			return os.MkdirAll(c.Dir, 0o777)
		}
		if err != nil {
			return err
		}
		if err := requireDead(c.Dir, store); err != nil {
			return err
		}
		if err := mount.Detach(c.Dir, true); err != nil {
			return fmt.Errorf("clearing the dead mount on %s: %w", c.Dir, err)
		}
	}
}

// requireDead returns an error unless the daemon of the mount on dir has died.
func requireDead(dir, store string) error {
	// The kernel may answer stat from its cache, but never statfs.
	answer := make(chan error, 1)
	go func() { answer <- syscall.Statfs(dir, new(syscall.Statfs_t)) }()
	select {
	case err := <-answer:
		if errors.Is(err, syscall.ENOTCONN) {
			return nil
		}
		return fmt.Errorf("%s has the store %s mounted on it already", dir, store)
	case <-time.After(otherDaemonTimeout):
		// A daemon and its notifier may both be killed while the notifier waits for a
		// directory's lock. The lock's holder waits for the dead daemon, so the notifier
		// cannot end, and keeps the FUSE connection open until someone aborts it.
		return fmt.Errorf("the mount of %s on %s does not answer: if its daemon was killed, run \"umount -f\" on it as root", store, dir)
	}
}

// Run serves a store until it is unmounted, or a signal says to stop.
func Run(c Config) error {
	parent := waitingParent()
	err := run(c, parent)
	parent.report(err)
	return err
}

// run does the work of Run. In the foreground, parent is nil.
func run(c Config, parent *parent) error {
	if err := c.prepare(); err != nil {
		return err
	}
	signalled, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	memory := tuneRuntime(c.Volume.CacheBytes)
	log := slog.New(slog.NewTextHandler(parent, nil))

	// umount(8) returns while the previous daemon is still closing the store. So if no mount
	// shows the store, its lock is likely to be free soon.
	if mount.PointOf(c.Store) == "" {
		_ = device.AwaitUnlocked(c.Store, otherDaemonTimeout) // If it stays locked, Open says so.
	}
	c.Volume.Log = log
	v, err := vfs.Open(c.Store, c.Volume)
	if err != nil {
		return storeError(c.Store, err, c.Volume)
	}
	info := control.Info{
		PID:           os.Getpid(),
		Store:         c.Store,
		Mount:         c.Dir,
		FormatVersion: engine.FormatVersion,
		Compression:   c.Volume.Compression,
		CacheBytes:    c.Volume.CacheBytes,
		ReadOnly:      c.Volume.ReadOnly,
		SizeBytes:     c.Volume.CapBytes,
	}
	if parent != nil {
		info.Log = filepath.Join(c.Store, logName)
		parent.detach(info.Log)
	}
	commands, err := control.Listen()
	if err != nil {
		return errors.Join(err, v.Close())
	}
	m, err := mount.New(v, c.Dir, mount.Options{
		Source:       c.Store,
		Socket:       commands.Socket(),
		Dial:         commands.Dial,
		Nodes:        memory.setNodeCount,
		Log:          log,
		ReadOnly:     c.Volume.ReadOnly,
		AllowOther:   c.AllowOther,
		AllowSetuid:  c.AllowSetuid,
		AllowDevices: c.AllowDevices,
		NoExec:       c.NoExec,
	})
	if err != nil {
		commands.Stop()
		return errors.Join(fmt.Errorf("mounting on %s: %w", c.Dir, err), v.Close())
	}
	if err := commands.Serve(m, v, info); err != nil {
		log.Warn("some forks that were left unfinished stay as they are", "cause", err)
	}
	log.Info("mounted", "store", c.Store, "dir", c.Dir, "pid", info.PID)
	if parent != nil {
		parent.report(nil)
	} else if err := notifySystemd(); err != nil {
		log.Warn("systemd was not told", "cause", err)
	}

	select {
	case <-m.Ended():
	case <-signalled.Done():
		if err := detachOwnMount(c); err != nil {
			log.Error("unmounting failed", "cause", err)
		}
		// A program that still uses the mount may have changed pages through a mapping.
		if err := m.WriteBack(); err != nil {
			log.Error("writing back mapped pages failed", "cause", err)
		}
	}
	// Commands use the mount, and the mount uses the volume, so they end in that order.
	commands.Stop()
	err = errors.Join(m.Close(), v.Close())
	log.Info("unmounted", "store", c.Store, "error", err)
	parent.closeLog()
	commands.Closed(err)
	return err
}

// detachOwnMount unmounts Dir, busy or not, unless another mount has taken its place.
func detachOwnMount(c Config) error {
	store, err := mount.SourceAt(c.Dir)
	if err != nil {
		return err
	}
	if store != c.Store {
		return nil
	}
	return mount.Detach(c.Dir, true)
}
