package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// diskBytes has room for three million files of one block each.
const diskBytes = 24 << 30

// formats has the command that makes each kind of file system. None leaves work for the background.
var formats = map[string]string{
	"ext4":  "mkfs.ext4 -q -N 3500000 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0",
	"xfs":   "mkfs.xfs -q -K",
	"btrfs": "mkfs.btrfs -q -K",
}

// A disk is a fresh file system on a loop device. The device uses direct I/O, so
// that nothing is cached twice, and a cold read really reaches the host's disk.
type disk struct {
	dir, device   string
	writtenBefore float64 // by earlier users of the device, and in formatting
}

func newDisk(scratch, format string) *disk {
	image := filepath.Join(scratch, "image")
	d := &disk{dir: filepath.Join(scratch, "disk")}
	f := must(os.Create(image))
	check(unix.Fallocate(int(f.Fd()), 0, 0, diskBytes))
	check(f.Close())
	device := strings.TrimSpace(run("losetup", "--direct-io=on", "--sector-size=4096", "--find", "--show", image))
	d.device = filepath.Base(device)
	// A device that is detached while it is open disappears with its last user, and the unlinked
	// image with it. So nothing is left behind, however the trial ends.
	held := must(os.Open(device))
	defer held.Close()
	run("losetup", "--detach", device)
	check(os.Remove(image))

	mkfs := append(strings.Fields(formats[format]), device)
	run(mkfs[0], mkfs[1:]...)
	check(os.MkdirAll(d.dir, 0o755))
	check(unix.Mount(device, d.dir, format, unix.MS_NOATIME, ""))
	unix.Sync()
	d.writtenBefore = d.writtenBytes()
	return d
}

func (d *disk) close() {
	check(unix.Unmount(d.dir, 0))
	unix.Sync()
}

func (d *disk) path(name string) string { return filepath.Join(d.dir, name) }

func (d *disk) sync() {
	f := must(os.Open(d.dir))
	defer f.Close()
	check(unix.Syncfs(int(f.Fd())))
}

func (d *disk) usedBytes() float64 {
	d.sync()
	var st unix.Statfs_t
	check(unix.Statfs(d.dir, &st))
	return float64(st.Blocks-st.Bfree) * float64(st.Bsize)
}

// writtenBytes returns how much the device has been asked to write.
func (d *disk) writtenBytes() float64 {
	const sectorsWritten = 6 // the field's index in the device's stat file
	const sectorBytes = 512
	d.sync()
	var sectors float64
	stats := must(os.ReadFile("/sys/block/" + d.device + "/stat"))
	must(fmt.Sscan(strings.Fields(string(stats))[sectorsWritten], &sectors))
	return sectors*sectorBytes - d.writtenBefore
}

func syncFile(path string) {
	f := must(os.Open(path))
	defer f.Close()
	check(f.Sync())
}

func dropCaches() {
	unix.Sync()
	check(os.WriteFile("/proc/sys/vm/drop_caches", []byte("3"), 0))
}
