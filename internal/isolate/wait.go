package isolate

import (
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// wait relays signals to the command until it ends.
func (p *Process) wait() (unix.WaitStatus, error) {
	resumed := false // This process has been stopped along with the command, and has gone on again.
	for {
		var status unix.WaitStatus
		pid, err := unix.Wait4(p.child.Pid, &status, unix.WNOHANG|unix.WUNTRACED|unix.WCONTINUED, nil)
		stillStopped := resumed && pid == 0
		resumed = false
		switch {
		case err != nil:
			return 0, os.NewSyscallError("wait4", err)
		case stillStopped:
			p.signalGroup(unix.SIGCONT)
			_ = unix.Kill(p.child.Pid, unix.SIGCONT) // It fails only for a command that has become another user.
		case pid == 0:
			p.relay(nextSignal())
		case status.Continued():
		case !status.Stopped():
			return status, nil
		case hasTerminal():
			// The shell takes the terminal back only once its own child has stopped.
			raise(status.StopSignal())
			resumed = true
		}
	}
}

// relay sends a signal on to the command, unless the command has had it too. The command's ID
// cannot have been reused, since it has not been waited for.
func (p *Process) relay(info signalInfo) {
	s := unix.Signal(info.number)
	switch {
	case s == 0 || s == unix.SIGCHLD:
	case s == unix.SIGCONT && hasTerminal(): // wait has seen to that. By now it could cancel a later stop.
	case int(info.sender) == p.child.Pid: // It has signalled its own process group.
	case isFromTerminal(info):
		p.signalGroup(s)
	default:
		_ = unix.Kill(p.child.Pid, s) // It fails only for a command that has become another user.
	}
}

// isFromTerminal reports whether a terminal has sent a signal to its whole foreground group. That is
// never so of SIGHUP: a hang-up goes to the session's leader alone.
func isFromTerminal(info signalInfo) bool {
	if !slices.Contains([]unix.Signal{unix.SIGINT, unix.SIGQUIT, unix.SIGTSTP, unix.SIGWINCH}, unix.Signal(info.number)) {
		return false
	}
	if int(info.sender) == os.Getpid() {
		// It came in the instant between two waits, and another thread has sent it on. So its first
		// sender can only be guessed. A SIGTSTP may be from before the job was stopped and put in
		// the background.
		group, err := foregroundGroup()
		return err == nil && (group == unix.Getpgrp() || unix.Signal(info.number) == unix.SIGTSTP)
	}
	return info.code == sentByKernel
}

// signalGroup passes on a signal that has gone to this process's group, if the command has left
// that group for one of its own, as timeout(1) does.
func (p *Process) signalGroup(s unix.Signal) {
	if group, err := unix.Getpgid(p.child.Pid); err == nil && group == p.child.Pid {
		_ = unix.Kill(-group, s)
	}
}

// foregroundGroup returns the process group that has this process's controlling terminal.
func foregroundGroup() (int, error) {
	fd, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	group, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP)
	return int(group), errors.Join(err, unix.Close(fd))
}

// hasTerminal reports whether the process has a controlling terminal, and so may be a shell's job.
func hasTerminal() bool {
	_, err := foregroundGroup()
	return err == nil
}

// Exit ends this process as a command has ended: with its status, or by its signal. A shell tells
// the two apart, and abandons a script or a loop only if the signal was what ended its child.
func Exit(status unix.WaitStatus) {
	const signalStatusBase = 128
	if !status.Signaled() {
		os.Exit(status.ExitStatus())
	}
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // A core file would be of the wrong process.
	raise(status.Signal())
	// The first process of a PID namespace outlives its own signals.
	os.Exit(signalStatusBase + int(status.Signal()))
}
