package isolate

import (
	"cmp"
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// defaultPath is searched if there is no PATH.
const defaultPath = "/usr/local/bin:/usr/bin:/bin"

// execute replaces this process with a command, which it finds as execvp(3) does. It returns
// only if that fails. Package os/exec would refuse a relative directory in PATH, and would not
// tell a file that cannot be run from a missing one.
func execute(command []string) *StartError {
	name := command[0]
	if strings.Contains(name, "/") {
		return execError(name, executeFile(name, command))
	}
	path, set := os.LookupEnv("PATH")
	if !set {
		path = defaultPath
	}
	failure := &StartError{Status: statusNotFound, Message: name + ": command not found"}
	for dir := range strings.SplitSeq(path, ":") {
		file := cmp.Or(dir, ".") + "/" + name
		if info, err := os.Stat(file); err != nil || info.IsDir() {
			continue
		}
		err := executeFile(file, command)
		failure = execError(file, err)
		if !errors.Is(err, unix.EACCES) {
			break
		}
	}
	return failure
}

// executeFile gives a file that the kernel does not recognize to the shell, as a script.
func executeFile(file string, command []string) error {
	err := unix.Exec(file, command, os.Environ())
	if errors.Is(err, unix.ENOEXEC) {
		_ = unix.Exec("/bin/sh", append([]string{"sh", file}, command[1:]...), os.Environ()) // The first error says more.
	}
	return err
}

func execError(file string, err error) *StartError {
	status := statusCannotRun
	if errors.Is(err, unix.ENOENT) {
		status = statusNotFound
	}
	return &StartError{Status: status, Message: file + ": " + err.Error()}
}
