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
	logName     = "osier.log"
	maxLogBytes = 1 << 20

	// childEnv tells a daemon that Start is waiting on reportFd, for an error, or for
	// ready and then what has been logged so far.
	childEnv = "_OSIER_DAEMON"
	reportFd = 3
	ready    = "\x00"
)

// Start runs this program again in the background, with arguments that make it
// call Run. It returns once the mount serves.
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
	// It gets none of our files, which whoever ran us may be waiting on. Kernels
	// before 5.11 refuse this, and then pass on those above standard error.
	_ = unix.CloseRange(reportFd, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	cmd := exec.Command(self, args...)
	cmd.Env, cmd.ExtraFiles = append(os.Environ(), childEnv+"=1"), []*os.File{reporter}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(cmd.Start(), reporter.Close()); err != nil {
		return err
	}
	report, err := io.ReadAll(reports)
	if warnings, serves := bytes.CutPrefix(report, []byte(ready)); err != nil || serves {
		_, _ = os.Stderr.Write(warnings)
		return err
	}
	if err := cmd.Wait(); len(report) == 0 {
		return fmt.Errorf("the daemon ended at once (see %s): %w", filepath.Join(c.Store, logName), err)
	}
	return errors.New(string(report))
}

// Assist does the work of a process that a daemon has started, and reports whether this is one.
// The program's main function must call it first.
func Assist() bool {
	if mount.IsNotifier() {
		mount.RunNotifier()
	}
	return mount.IsNotifier()
}

// A parent is a Start that waits for this process. It is nil in the foreground.
type parent struct {
	pipe *os.File

	mu       sync.Mutex
	early    []byte // logged before there was a log
	detached bool
}

// Write is the daemon's log. The store has a place for that only once it has opened.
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

func adoptParent() *parent {
	if os.Getenv(childEnv) == "" {
		return nil
	}
	syscall.CloseOnExec(reportFd)
	return &parent{pipe: os.NewFile(reportFd, "report")}
}

// report lets the parent go. Only the first call counts.
func (p *parent) report(err error) {
	if p == nil {
		return
	}
	message := ready + string(p.early)
	if err != nil {
		message = err.Error()
	}
	_, _ = p.pipe.WriteString(message) // A parent that has gone needs no news.
	_ = p.pipe.Close()
}

// detach lets go of the working directory, and sends standard error to the log.
// Neither is worth failing for: a store on a full disk must still mount.
func (p *parent) detach(logPath string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = os.Chdir("/")
	if info, err := os.Stat(logPath); err == nil && info.Size() > maxLogBytes {
		_ = os.Rename(logPath, logPath+".old")
	}
	redirectErrors(logPath, os.O_CREATE)
	_, _ = os.Stderr.Write(p.early)
	p.detached = true
}

// closeLog lets go of the last file in the store. A large process takes a while to
// end, and the disk under the store could not be unmounted meanwhile.
func (p *parent) closeLog() {
	if p != nil {
		redirectErrors(os.DevNull, 0)
	}
}

func redirectErrors(path string, flags int) {
	if f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|flags, 0o600); err == nil {
		_ = unix.Dup3(int(f.Fd()), unix.Stderr, 0)
		_ = f.Close()
	}
}
