package isolate

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// The helper's arguments are helperArg, the number of its socket, the capabilities to keep,
// and then the command.
const (
	helperArg    = "--as-run-helper"
	firstCommand = 4
)

// IsHelper reports whether [Start] has started this process. The program must then call [RunHelper].
func IsHelper() bool { return len(os.Args) > firstCommand && os.Args[1] == helperArg }

// RunHelper is the main function of the helper's process. It does not return.
func RunHelper() {
	fd, err := strconv.Atoi(os.Args[2])
	if err != nil {
		os.Exit(statusNotIsolated)
	}
	unix.CloseOnExec(fd)
	socket := os.NewFile(uintptr(fd), "socket")
	failure := &StartError{Status: statusNotIsolated}
	if err := enter(socket, os.Args[3]); err != nil {
		failure.Message = err.Error()
	} else {
		failure = execute(os.Args[firstCommand:])
	}
	_, _ = socket.WriteString(failure.Message) // If the parent has gone, there is nobody to tell.
	os.Exit(failure.Status)
}

// enter waits for the plan, and carries it out.
func enter(socket io.Reader, keep string) error {
	message, err := io.ReadAll(socket)
	if err != nil {
		return err
	}
	plan, err := decodePlan(message)
	if err != nil {
		return err
	}
	// As slaves, the mounts pass nothing out of the namespace, but still hear of mounts and
	// unmounts outside it.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); errors.Is(err, unix.EINVAL) {
		return errors.New(`the root directory is not a mount point, so no mount can be kept private: in a chroot, run "mount --rbind" of its directory on itself first`)
	} else if err != nil {
		return explainRefusal(err)
	}
	if err := mountAll(plan.Binds); err != nil {
		return err
	}
	if err := dropCapabilities(keep); err != nil {
		return fmt.Errorf("dropping capabilities: %w", err)
	}
	return changeDir(plan.WorkDir)
}

func mountAll(binds []Bind) error {
	sources := make([]string, len(binds))
	for i, bind := range binds {
		fd, err := unix.Open(bind.From, unix.O_PATH|unix.O_CLOEXEC, 0)
		if err != nil {
			return &fs.PathError{Op: "open", Path: bind.From, Err: err}
		}
		sources[i] = "/proc/self/fd/" + strconv.Itoa(fd)
	}
	for i, bind := range binds {
		err := unix.Mount(sources[i], bind.To, "", unix.MS_BIND|unix.MS_REC, "")
		if errors.Is(err, unix.EPERM) {
			err = explainRefusal(err)
		}
		if err != nil {
			return fmt.Errorf("mounting %s on %s: %w", bind.From, bind.To, err)
		}
	}
	return nil
}

// changeDir enters dir, and sets PWD. A PWD that leads there through symlinks stays as it is.
func changeDir(dir string) error {
	if err := os.Chdir(dir); err != nil {
		return err
	}
	dir, err := os.Getwd() // It returns PWD if that is right.
	if err != nil {
		return err
	}
	return os.Setenv("PWD", dir)
}
