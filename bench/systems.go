package main

import (
	"fmt"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// A system is Osier or a peer. A system that is not itself a kernel file system keeps its
// files on ext4, on the same kind of disk.
type system struct {
	name       string
	format     string // the file system that its disk gets
	isOsier    bool   // It is Osier's file system, mounted or through package volume.
	inProcess  bool   // It is a library, which runs in the trial's process.
	cacheBytes int64  // for Osier, if not its default

	// serve mounts a FUSE file system on the trial's directory.
	serve func(t *trial) (stop func())
	// openStore opens a Go store.
	openStore func(dir string, cacheBytes int64) store
}

// smallCacheBytes is less than a tenth of what any suite stores with it.
const smallCacheBytes = 64 << 20

var (
	ext4  = system{name: "ext4", format: "ext4"}
	xfs   = system{name: "XFS", format: "xfs"}
	btrfs = system{name: "btrfs", format: "btrfs"}

	overlay    = system{name: "fuse-overlayfs", format: "ext4", serve: serveOverlay}
	stockLoop  = system{name: "Osier on go-fuse's loop", format: "ext4", isOsier: true, serve: serveByStockLoop}
	osier      = mountWith("Osier")
	osierSmall = mountWith("Osier with 64 MiB", fmt.Sprint("--cache-size=", smallCacheBytes))

	library      = system{name: "volume", format: "ext4", isOsier: true, inProcess: true}
	librarySmall = system{name: "volume with 64 MiB", format: "ext4", isOsier: true, inProcess: true, cacheBytes: smallCacheBytes}

	osierStore  = goStore("Osier", openOsier)
	oneTree     = goStore("One tree", openOsier)
	manyClones  = goStore("256 clones", openOsier)
	pebbleStore = goStore("Pebble", openPebble)
	badgerStore = goStore("Badger", openBadger)
	boltStore   = goStore("bbolt", openBolt)
	fileStore   = system{name: "A file each", format: "ext4"}
)

func goStore(name string, open func(string, int64) store) system {
	return system{name: name, format: "ext4", inProcess: true, openStore: open}
}

// mountWith returns the system that "osier mount" gives with some flags.
func mountWith(name string, flags ...string) system {
	return system{name: name, format: "ext4", isOsier: true, serve: func(t *trial) func() {
		return t.startDaemon(t.osier, append([]string{"mount", "--foreground", t.disk.path("store"), t.dir}, flags...)...)
	}}
}

func serveOverlay(t *trial) func() {
	lower, upper, work := t.disk.path("lower"), t.disk.path("upper"), t.disk.path("work")
	run("mkdir", "-p", lower, upper, work)
	return t.startDaemon("fuse-overlayfs", "-f", "-o", fmt.Sprintf("noatime,lowerdir=%s,upperdir=%s,workdir=%s", lower, upper, work), t.dir)
}

// startDaemon runs a program that serves the trial's directory until that is unmounted.
func (t *trial) startDaemon(name string, args ...string) (stop func()) {
	cmd, cancel := command(name, args...)
	check(cmd.Start())
	deadline := time.Now().Add(time.Minute)
	for {
		var st unix.Statfs_t
		check(unix.Statfs(t.dir, &st))
		if st.Type == unix.FUSE_SUPER_MAGIC {
			break
		}
		if time.Now().After(deadline) {
			log.Fatalf("%s has not mounted", cmd)
		}
		time.Sleep(time.Millisecond)
	}
	return func() {
		defer cancel()
		t.peakBytes = max(t.peakBytes, peakMemory(cmd.Process.Pid))
		check(unix.Unmount(t.dir, 0))
		check(cmd.Wait())
	}
}

// serveByStockLoop serves Osier's own handlers, but leaves moving requests to go-fuse.
func serveByStockLoop(t *trial) func() {
	v := must(vfs.Open(t.disk.path("store"), vfs.Options{}))
	handlers, options := mount.Handlers(v, slog.New(slog.NewTextHandler(os.Stderr, nil)))
	options.DirectMountStrict = true
	options.DirectMountFlags = unix.MS_NOATIME
	options.Options = []string{"default_permissions"}
	server := must(fuse.NewServer(handlers, t.dir, options))
	go server.Serve()
	check(server.WaitMount())
	return func() {
		check(server.Unmount())
		check(v.Close())
	}
}
