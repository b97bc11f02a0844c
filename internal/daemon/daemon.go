// Package daemon is the process behind a mount: it opens the store, serves it,
// and closes it, and it starts itself in the background.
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

// patience is how long to wait for another daemon.
const patience = 10 * time.Second

// Config says what to mount, where and how.
type Config struct {
	Store, Dir string
	Volume     vfs.Options

	AllowOther, AllowSetuid, AllowDevices, NoExec bool
}

// prepare makes the paths canonical, and Dir fit to mount on.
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
		} else if err != nil {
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
	case <-time.After(patience):
		// If a daemon and its notifier are both killed while that waits for a directory's
		// lock, the notifier cannot end until the kernel gives up on the lock's holder.
		return fmt.Errorf("the mount of %s on %s does not answer: if its daemon was killed, run \"umount -f\" on it as root", store, dir)
	}
}

// Run serves a store until it is unmounted, or a signal says to stop.
func Run(c Config) error {
	parent := adoptParent()
	err := run(c, parent)
	parent.report(err)
	return err
}

func run(c Config, parent *parent) error {
	if err := c.prepare(); err != nil {
		return err
	}
	signalled, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	memory := tuneRuntime(c.Volume.CacheBytes)
	log := slog.New(slog.NewTextHandler(parent, nil))

	// umount(8) returns while the last daemon is still closing the store.
	if mount.PointOf(c.Store) == "" {
		_ = device.AwaitUnlocked(c.Store, patience) // Opening says what is wrong, if anything.
	}
	c.Volume.Log = log
	v, err := vfs.Open(c.Store, c.Volume)
	if err != nil {
		return blameStore(c.Store, err, c.Volume)
	}
	info := control.Info{
		PID: os.Getpid(), Store: c.Store, Mount: c.Dir, FormatVersion: engine.FormatVersion,
		Compression: c.Volume.Compression, CacheBytes: c.Volume.CacheBytes, ReadOnly: c.Volume.ReadOnly,
		SizeBytes: c.Volume.CapBytes,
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
		Source: c.Store, Socket: commands.Socket(), Dial: commands.Dial, Nodes: memory.fit, Log: log, ReadOnly: c.Volume.ReadOnly,
		AllowOther: c.AllowOther, AllowSetuid: c.AllowSetuid, AllowDevices: c.AllowDevices, NoExec: c.NoExec,
	})
	if err != nil {
		commands.Stop()
		return errors.Join(fmt.Errorf("mounting on %s: %w", c.Dir, err), v.Close())
	}
	commands.Serve(m, v, info)
	log.Info("mounted", "store", c.Store, "dir", c.Dir, "pid", info.PID)
	if parent != nil {
		parent.report(nil)
	} else if err := tellSystemd(); err != nil {
		log.Warn("systemd was not told", "cause", err)
	}

	select {
	case <-m.Ended():
	case <-signalled.Done():
		if err := detachOwn(c); err != nil {
			log.Error("unmounting failed", "cause", err)
		}
		// A program that still uses the mount may have changed pages through a mapping.
		if err := m.WriteBack(); err != nil {
			log.Error("writing back mapped pages failed", "cause", err)
		}
	}
	// Commands use the mount, and the mount the volume.
	commands.Stop()
	err = errors.Join(m.Close(), v.Close())
	log.Info("unmounted", "store", c.Store, "error", err)
	parent.closeLog()
	commands.Closed(err)
	return err
}

// detachOwn unmounts Dir, busy or not, unless another mount has taken its place.
func detachOwn(c Config) error {
	if store, err := mount.SourceAt(c.Dir); err != nil || store != c.Store {
		return err
	}
	return mount.Detach(c.Dir, true)
}
