package isolate

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// The statuses of a command that did not start. The last two are a shell's.
const (
	statusNotIsolated = 2
	statusCannotRun   = 126
	statusNotFound    = 127
)

// A StartError says why the command did not start.
type StartError struct {
	// Status is the exit status for the failure: 127 if there is no such command, 126 if it
	// cannot be run, and otherwise 2.
	Status  int
	Message string
}

func (e *StartError) Error() string { return e.Message }

// A Process is a command that has its namespaces, and waits for its [Plan].
type Process struct {
	child *os.Process
	// socket carries the plan to the helper, and any error back. It closes when the command starts.
	socket *os.File
}

// Start makes the namespaces for a command. It does not wait for the helper to be ready, so
// the caller can prepare the plan meanwhile. Run or Cancel must follow.
//
// The command is killed if this process is, since SIGKILL cannot be relayed.
func Start(command []string) (*Process, error) {
	attr := &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL}
	keep, err := addUserNamespace(attr)
	if err != nil {
		return nil, err
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "socket"), os.NewFile(uintptr(pair[1]), "socket")
	defer theirs.Close()
	// The helper inherits its end under the same number. As descriptor 3 it could replace one
	// that the command is to inherit, such as make's job server.
	if _, err := unix.FcntlInt(theirs.Fd(), unix.F_SETFD, 0); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	args := append([]string{"osier", helperArg, strconv.Itoa(pair[1]), keep}, command...)
	child, err := os.StartProcess("/proc/self/exe", args, &os.ProcAttr{Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}, Sys: attr})
	if err != nil {
		return nil, errors.Join(explainRefusal(err), ours.Close())
	}
	return &Process{child: child, socket: ours}, nil
}

// explainRefusal adds the way out to an error by which the system forbids namespaces.
func explainRefusal(err error) error {
	errno, _ := errors.AsType[syscall.Errno](err)
	var cause string
	switch errno {
	case unix.EPERM, unix.EACCES, unix.EINVAL, unix.ENOSYS:
		cause = `on Ubuntu, install the .deb, which has an AppArmor profile that allows them; on Debian, set kernel.unprivileged_userns_clone=1; in a container, pass --cap-add SYS_ADMIN`
	case unix.ENOSPC, unix.EUSERS:
		cause = `raise user.max_user_namespaces and user.max_mnt_namespaces with sysctl`
	default:
		return fmt.Errorf("making a private mount namespace: %w", err)
	}
	return fmt.Errorf("this system forbids the namespaces in which the command would see its fork (%w): %s; or use \"osier fork\", which needs none", errno, cause)
}

// Cancel ends the process before its command has started.
func (p *Process) Cancel() {
	_ = p.socket.Close()
	_ = p.child.Kill() // If this fails, the helper has ended already.
	_, _ = p.child.Wait()
}

// Run mounts what the plan says, runs the command, and returns how that ended. If it never
// started, the error is a [*StartError].
//
// From now on the signals that Run relays no longer end this process, so that the caller can
// clean up after a command that one of them has ended.
func (p *Process) Run(plan Plan) (unix.WaitStatus, error) {
	defer func() { _ = p.socket.Close() }() // The helper has read the plan by then, or has ended.
	if err := takeSignals(); err != nil {
		p.Cancel()
		return 0, err
	}
	// If these fail the helper has ended, and its message or its status says why.
	_, _ = p.socket.Write(plan.encode())
	_ = unix.Shutdown(int(p.socket.Fd()), unix.SHUT_WR)

	status, err := p.wait()
	if message, _ := io.ReadAll(p.socket); len(message) > 0 {
		return status, &StartError{Status: status.ExitStatus(), Message: string(message)}
	}
	return status, err
}
