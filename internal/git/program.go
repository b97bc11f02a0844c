package git

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// overrides are the variables that would turn git to another repository than its directory's,
// or keep it from saving the index. Git sets some of them for its own hooks and aliases.
var overrides = []string{
	"GIT_DIR", "GIT_WORK_TREE", "GIT_COMMON_DIR", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY",
	"GIT_NAMESPACE", "GIT_CONFIG", "GIT_OPTIONAL_LOCKS",
}

// run runs git in dir, without the hooks of the hooks directory. It returns what git prints,
// less the final newline.
func run(dir string, args ...string) (string, error) {
	cmd := exec.Command("git", append([]string{"-C", dir, "-c", "core.hooksPath=" + os.DevNull}, args...)...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return slices.Contains(overrides, name)
	})
	// Git removes its lock files on SIGTERM, but a SIGKILL to this process's group would leave them.
	// The kernel sends Pdeathsig when the thread that started git ends, so that thread is held.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	out, err := cmd.Output()
	if errors.Is(err, exec.ErrNotFound) {
		return "", fmt.Errorf("%s: git is not on the PATH: install it", dir)
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(exit.Stderr) > 0 {
		return "", fmt.Errorf("%s: git %s: %s", dir, args[0], strings.TrimSpace(string(exit.Stderr)))
	}
	if err != nil {
		return "", fmt.Errorf("%s: git %s: %w", dir, args[0], err)
	}
	return strings.TrimSuffix(string(out), "\n"), nil
}

// ask is run for a question to which git may have no answer. Git then exits with status 1
// and says nothing, and ask returns "".
func ask(dir string, args ...string) (string, error) {
	answer, err := run(dir, args...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 1 {
		return "", nil
	}
	return answer, err
}
