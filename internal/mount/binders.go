package mount

import (
	"context"
	"errors"
	"os"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// The kernel does not tell the daemon of a bind mount, nor of its end. And a namespace cannot be
// watched through a descriptor, which would keep it alive. So this file looks through /proc.

// Visible reports whether /proc shows the daemon this caller, and so the processes that it starts.
func (c Caller) Visible() bool {
	_, err := os.Stat(c.proc("mountinfo"))
	return err == nil
}

// FindBinder returns a process in whose mount namespace a directory of the volume, or something
// beneath it, is bind-mounted. It returns 0 if there is none. dir is from the volume's root.
func (m *Mount) FindBinder(dir string) (pid int, _ error) {
	search := binderSearch{device: m.device, dir: dir, namespaces: map[string]bool{}}
	// A process that has ended since it was listed may have left a child that was not. So the
	// search ends only with a listing in which every new process could be examined.
	seen := map[int]bool{}
	for complete := false; !complete; {
		pids, err := processesIn("/proc")
		if err != nil {
			return 0, err
		}
		complete = true
		for _, pid := range pids {
			if seen[pid] {
				continue
			}
			seen[pid] = true
			binds, ended := search.examine(pid)
			if binds {
				return pid, nil
			}
			complete = complete && !ended
		}
	}
	return 0, nil
}

// processesIn returns the IDs of the processes or threads in a directory of /proc.
func processesIn(dir string) (pids []int, _ error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	names, err := f.Readdirnames(0)
	for _, name := range names {
		if pid, err := strconv.Atoi(name); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids, err
}

// A binderSearch is the state of one FindBinder.
type binderSearch struct {
	device, dir string
	namespaces  map[string]bool // have been found not to bind dir
}

// examine reports whether a process has the bind mount, and whether it has ended.
func (s *binderSearch) examine(pid int) (binds, ended bool) {
	proc := "/proc/" + strconv.Itoa(pid)
	binds, ended = s.examineThread(proc)
	if !ended {
		return binds, false
	}
	// The first thread of a process can end before its others.
	threads, _ := processesIn(proc + "/task") // There are none if the process has gone.
	for _, thread := range threads {
		if binds, ended := s.examineThread(proc + "/task/" + strconv.Itoa(thread)); !ended {
			return binds, false
		}
	}
	return false, true
}

func (s *binderSearch) examineThread(proc string) (binds, ended bool) {
	// Only some processes let the link be read, but all let their mounts be.
	namespace, linkErr := os.Readlink(proc + "/ns/mnt")
	if s.namespaces[namespace] {
		return false, false
	}
	rows, err := readMountinfo(proc + "/mountinfo")
	if err != nil {
		return false, !errors.Is(err, os.ErrPermission)
	}
	if slices.ContainsFunc(rows, func(r mountRow) bool { return r.device == s.device && Within(r.shows(), s.dir) }) {
		return true, false
	}
	// A process in a chroot lists only some of its namespace's mounts.
	if root, _ := os.Readlink(proc + "/root"); linkErr == nil && root == "/" {
		s.namespaces[namespace] = true
	}
	return false, false
}

// AwaitExit waits until a process ends, or ctx does. It gives up after a minute, in case the ID
// has come to mean another process.
func AwaitExit(ctx context.Context, pid int) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	fd, err := unix.PidfdOpen(pid, unix.PIDFD_NONBLOCK)
	if errors.Is(err, unix.ESRCH) {
		return
	} else if err != nil {
		<-ctx.Done()
		return
	}
	process := os.NewFile(uintptr(fd), "process")
	defer process.Close()
	stopWatching := context.AfterFunc(ctx, func() { _ = process.SetReadDeadline(time.Now()) })
	defer stopWatching()
	if raw, err := process.SyscallConn(); err == nil {
		// The descriptor becomes readable when the process ends.
		_ = raw.Read(func(fd uintptr) bool {
			ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			return ready > 0
		})
	}
}
