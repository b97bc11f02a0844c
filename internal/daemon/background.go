package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mount"
)

const (
	// logName is the daemon's log, in the store.
	logName = "osier.log"
	// maxLogBytes is the size above which a new daemon sets the old log aside.
	maxLogBytes = 1 << 20

	// childEnv tells a daemon that Start is waiting for its report on the pipe reportFd.
	// The report is either the text of an error, or readyMark and then all that has been
	// logged so far.
	childEnv  = "_OSIER_DAEMON"
	reportFd  = 3
	readyMark = "\x00"
)

// Start runs this program again in the background, and returns once the mount serves.
// The arguments must lead that process to call Start too. There, Start calls Run.
func Start(c Config, args []string) error {
	if os.Getenv(childEnv) != "" {
		return Run(c)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	reports, reporter, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reports.Close()
	// The daemon must inherit none of this process's descriptors, since whoever ran the
	// command may be waiting for one to close. Kernels before 5.11 refuse this call, and
	// there the daemon does inherit those above standard error.
	_ = unix.CloseRange(reportFd, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	cmd := exec.Command(self, args...)
	cmd.Env = append(os.Environ(), childEnv+"=1")
	cmd.ExtraFiles = []*os.File{reporter}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(cmd.Start(), reporter.Close()); err != nil {
		return err
	}
	report, err := io.ReadAll(reports)
	warnings, ready := bytes.CutPrefix(report, []byte(readyMark))
	if err != nil || ready {
		_, _ = os.Stderr.Write(warnings)
		return err
	}
	// The daemon has failed. Waiting for it ensures that it has let go of the store.
	exitErr := cmd.Wait()
	if len(report) == 0 {
		return fmt.Errorf("the daemon ended at once (see %s): %w", filepath.Join(c.Store, logName), exitErr)
	}
	return errors.New(string(report))
}

// RunIfNotifier reports whether a daemon has started this process as its mount's notifier,
// and if so does the notifier's work. The program's main function must call it first.
func RunIfNotifier() bool {
	if !mount.IsNotifier() {
		return false
	}
	mount.RunNotifier()
	return true
}

// A parent is the process that is waiting in Start for this daemon's report. A daemon in
// the foreground has a nil *parent, on which all methods but detach may be called.
type parent struct {
	pipe *os.File

	mu       sync.Mutex
	early    []byte // what was logged before detach
	detached bool   // standard error now goes to the log in the store
}

// Write takes the daemon's log. The log file is in the store, and cannot be made until the
// store has opened, so earlier lines are kept in memory.
func (p *parent) Write(line []byte) (int, error) {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.detached {
			p.early = append(p.early, line...)
			return len(line), nil
		}
	}
	return os.Stderr.Write(line)
}

// waitingParent returns the parent, or nil if this daemon runs in the foreground.
func waitingParent() *parent {
	if os.Getenv(childEnv) == "" {
		return nil
	}
	syscall.CloseOnExec(reportFd)
	return &parent{pipe: os.NewFile(reportFd, "report")}
}

// report tells the parent whether the mount serves, which lets the parent exit. Only the
// first call has an effect, since it closes the pipe.
func (p *parent) report(err error) {
	if p == nil {
		return
	}
	message := readyMark + string(p.early)
	if err != nil {
		message = err.Error()
	}
	_, _ = p.pipe.WriteString(message) // If the parent has gone, there is nobody to tell.
	_ = p.pipe.Close()
}

// detach leaves the working directory, and sends standard error to the log. It ignores
// failures, because a store on a full disk must still mount.
func (p *parent) detach(logPath string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = os.Chdir("/")
	if info, err := os.Stat(logPath); err == nil && info.Size() > maxLogBytes {
		_ = os.Rename(logPath, logPath+".old")
	}
	redirectStderr(logPath, os.O_CREATE)
	_, _ = os.Stderr.Write(p.early)
	p.detached = true
}

// closeLog closes the daemon's last open file in the store. A large process takes a while to
// exit, and the disk under the store could not be unmounted until it had.
func (p *parent) closeLog() {
	if p != nil {
		redirectStderr(os.DevNull, 0)
	}
}

func redirectStderr(path string, flags int) {
	if f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|flags, 0o600); err == nil {
		_ = unix.Dup3(int(f.Fd()), unix.Stderr, 0)
		_ = f.Close()
	}
}
