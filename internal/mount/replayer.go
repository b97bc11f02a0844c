package mount

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
	"github.com/osierfs/osier/internal/vfs"
)

// This file is the notifier's side of a replay; replay.go explains the whole. The calls that it makes would do
// harm on any other file system. So each is made on a descriptor on which the daemon has just accepted a
// check-in, names one entry at most, and never follows a symlink or enters a mount.

// A replayScript tells the notifier's process where to raise which events.
type replayScript struct {
	point, device string // of the mount, as in mountinfo
	path          string // of the directory, from the mount point
	name          string // the replay's reserved name
	events        []vfs.Event
}

// replay has the notifier's process raise a script's events. The fields are separated by NULs, and each event is three
// bytes and its name.
func (n *notifications) replay(s replayScript) {
	body := []byte(strings.Join([]string{s.point, s.device, s.path, s.name}, "\x00"))
	for _, e := range s.events {
		// The types are shifted to fit in a byte, and have a high bit set so that none is a NUL.
		body = append(body, 0, byte(e.Kind), byte(e.OldType>>typeShift)|notNUL, byte(e.NewType>>typeShift)|notNUL)
		body = append(body, e.Name...)
	}
	n.add(replayCode, body)
}

const typeShift, notNUL = 12, 0x80

func decodeReplayScript(body string) replayScript {
	fields := strings.Split(body, "\x00")
	s := replayScript{point: fields[0], device: fields[1], path: fields[2], name: fields[3]}
	for _, e := range fields[4:] {
		s.events = append(s.events, vfs.Event{
			Kind: vfs.EventKind(e[0]), OldType: uint32(e[1]&^notNUL) << typeShift, NewType: uint32(e[2]&^notNUL) << typeShift, Name: e[3:],
		})
	}
	return s
}

// run raises the events. It gives up silently, since the daemon can tell whether it began.
func (s replayScript) run() {
	runtime.LockOSThread() // The daemon knows a replay's requests by their thread.
	defer runtime.UnlockOSThread()
	dir, err := s.openDir()
	if err != nil {
		return
	}
	defer closeUnwritten(dir)
	for i, e := range s.events {
		if e.Kind == vfs.Replaced {
			if !s.checkIn(dir, replacing, i) {
				return
			}
			if replaceEntry(dir, e) == nil {
				continue
			}
		}
		if !s.checkIn(dir, touching, i) {
			return
		}
		touchEntry(dir, e)
	}
}

func (s replayScript) openDir() (int, error) {
	root, err := unix.Open(s.point, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer closeUnwritten(root)
	if stat := cachedStat(root); deviceName(stat.Dev_major, stat.Dev_minor) != s.device {
		return 0, mountcall.ErrNotMounted
	}
	return openBeneath(root, s.path)
}

// openBeneath returns a descriptor that only names a file. Opening and closing such a one raises no event.
func openBeneath(dir int, path string) (int, error) {
	return unix.Openat2(dir, path, &unix.OpenHow{
		Flags:   unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC,
		Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS | unix.RESOLVE_NO_XDEV,
	})
}

// cachedStat sends the file system no request. Its result is zero if it fails.
func cachedStat(fd int) (stat unix.Statx_t) {
	_ = unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &stat)
	return stat
}

// checkIn reports whether the daemon expects this thread to act on an event in dir.
func (s replayScript) checkIn(dir int, act action, index int) bool {
	err := unix.Fstatat(dir, fmt.Sprintf(checkInFormat, s.name, act, index), new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW)
	return errors.Is(err, mountcall.Claimed)
}

// replaceEntry raises IN_DELETE, IN_CREATE or both. No check-in comes between the two, so that a watcher which
// the first has woken has no time to look the name up.
func replaceEntry(dir int, e vfs.Event) (err error) {
	switch {
	case isDir(e.OldType):
		err = unix.Unlinkat(dir, e.Name, unix.AT_REMOVEDIR)
	case e.OldType != 0:
		err = unix.Unlinkat(dir, e.Name, 0)
	}
	switch {
	case err != nil || e.NewType == 0:
		return err
	case isDir(e.NewType):
		return unix.Mkdirat(dir, e.Name, 0)
	}
	if err := unix.Mknodat(dir, e.Name, unix.S_IFREG, 0); err != nil {
		return err
	}
	if e.NewType == unix.S_IFREG {
		touchEntry(dir, e) // A real file is written after it is created, and some watchers wait for that.
	}
	return nil
}

// touchEntry raises IN_ATTRIB for a change of attributes, and IN_MODIFY for any other.
func touchEntry(dir int, e vfs.Event) {
	fd := dir
	if e.Name != "" {
		var err error
		if fd, err = openBeneath(dir, e.Name); err != nil {
			return
		}
		defer closeUnwritten(fd)
	}
	// The kernel takes setting mtime alone for a modification, which only the file's owner may make. Setting both
	// times is a change of attributes, and is also open to whoever may write.
	now, omit := unix.Timespec{Nsec: unix.UTIME_NOW}, unix.Timespec{Nsec: unix.UTIME_OMIT}
	if e.Kind == vfs.AttrsChanged || unix.UtimesNanoAt(fd, "", []unix.Timespec{omit, now}, unix.AT_EMPTY_PATH) != nil {
		_ = unix.UtimesNanoAt(fd, "", []unix.Timespec{now, now}, unix.AT_EMPTY_PATH) // There is nothing else to try.
		return
	}
	// Only a phantom is opened for IN_CLOSE_WRITE. A real file could not be run meanwhile, and would lose its leases.
	if e.NewType == unix.S_IFREG && cachedStat(fd).Ino == phantomInode {
		if written, err := unix.Open("/proc/self/fd/"+strconv.Itoa(fd), unix.O_WRONLY|unix.O_CLOEXEC, 0); err == nil {
			closeUnwritten(written)
		}
	}
}

// closeUnwritten closes a descriptor through which nothing was written, so that a failure loses nothing.
func closeUnwritten(fd int) { _ = unix.Close(fd) }
