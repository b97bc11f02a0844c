package git

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/mountcall"
)

const (
	monitorKey        = "core.fsmonitor"
	untrackedCacheKey = "core.untrackedCache"
	// replacedKey has a value "KEY=OLD" for each setting that EnableMonitor has changed, so
	// that DisableMonitor can put it back. OLD is empty if the repository had no such setting.
	replacedKey = "osier.replaced"

	// hookArguments end the command in core.fsmonitor, and mark it as Osier's. Git adds the
	// protocol's version and a token. Repositories store these words, so they must keep working.
	hookArguments = " fsmonitor --hook --"
)

// companions are the settings that go with core.fsmonitor.
var companions = [...]struct{ key, value string }{
	{"core.fsmonitorHookVersion", hookVersion},
	{untrackedCacheKey, "true"},
	// From 2.55 on, git takes any FUSE mount for a remote one, and would refuse a monitor there.
	{"fsmonitor.allowRemote", "true"},
}

// hookCommand returns the shell command by which git runs program as its monitor. If the
// program has moved, the command tries the PATH. If that fails too, it fails quietly, and git
// looks at every file.
func hookCommand(program string) string {
	quoted := "'" + strings.ReplaceAll(program, "'", `'\''`) + "'"
	return "osier=" + quoted + `; test -x "$osier" || osier=osier; exec 2>/dev/null; exec "$osier"` + hookArguments
}

func isHookCommand(value string) bool { return strings.HasSuffix(value, hookArguments) }

// isOff reports whether a setting is missing or false.
func isOff(value string) bool {
	return slices.Contains([]string{"", "false", "no", "off", "0"}, strings.ToLower(value))
}

// HasMonitor reports whether git asks Osier what has changed in the work tree that holds repo.
func HasMonitor(repo string) (bool, error) {
	top, err := requireWorkTree(repo)
	if err != nil {
		return false, err
	}
	monitor, err := ask(top, "config", "--get", monitorKey)
	return isHookCommand(monitor), err
}

// EnableMonitor makes git ask Osier what has changed in the work tree that holds repo, and
// brings the index up to date. Git will run the calling program, which must be osier.
func EnableMonitor(repo string) error {
	top, err := requireWorkTree(repo)
	if err != nil {
		return err
	}
	if err := checkMonitorable(top); err != nil {
		return err
	}
	program, err := os.Executable()
	if err != nil {
		return err
	}
	for _, c := range companions {
		if err := replaceSetting(top, c.key, c.value); err != nil {
			return err
		}
	}
	// The command comes last, so that git never calls it by another version of the protocol.
	if err := replaceSetting(top, monitorKey, hookCommand(program)); err != nil {
		return err
	}
	enabled, err := HasMonitor(top)
	if err != nil {
		return err
	}
	if !enabled {
		return fmt.Errorf("%s: another setting turns the monitor off: remove the one that \"git config --show-origin %s\" shows", top, monitorKey)
	}
	return refreshMonitored(top)
}

// refreshMonitored leaves a monitored work tree's index so that the next command need look at no file.
// That takes two commands. The first may be told that everything has changed, and git puts off
// trusting the monitor for an entry that it has just updated. The second also fills the untracked cache.
func refreshMonitored(dir string) error {
	if _, err := run(dir, "update-index", "-q", "--unmerged", "--refresh", "--force-write-index"); err != nil {
		return err
	}
	_, err := run(dir, "status", "--porcelain")
	return err
}

func requireWorkTree(repo string) (top string, _ error) {
	if _, err := os.Stat(repo); err != nil {
		return "", fmt.Errorf("%s: %w", repo, errors.Unwrap(err))
	}
	top, found := WorkTree(repo)
	if !found {
		return "", fmt.Errorf("%s: not in a git work tree: name one, or run \"git init\"", repo)
	}
	return top, nil
}

// checkMonitorable refuses a work tree that is outside a mount, or has another monitor.
func checkMonitorable(top string) error {
	switch err := mountcall.CheckServed(top); {
	case errors.Is(err, mountcall.ErrNotMounted):
		return fmt.Errorf("%s: %w: move it into one with \"osier adopt\"", top, err)
	case errors.Is(err, syscall.ENOTCONN):
		return fmt.Errorf("%s: the mount's daemon has died: run \"osier mount\" again to recover", top)
	case err != nil:
		return fmt.Errorf("%s: %w", top, err)
	}
	monitor, err := ask(top, "config", "--get", monitorKey)
	if err != nil || isOff(monitor) || isHookCommand(monitor) {
		return err
	}
	return fmt.Errorf("%s: git has another monitor, %q: to replace it, first run \"git config %s false\" there", top, monitor, monitorKey)
}

// replaceSetting gives the repository a setting, and first records the value that it had.
func replaceSetting(top, key, value string) error {
	old, err := ask(top, "config", "--local", "--get", key)
	if err != nil || old == value {
		return err
	}
	if !isHookCommand(old) {
		if _, err := run(top, "config", "--local", "--replace-all", replacedKey, key+"="+old, "^"+key+"="); err != nil {
			return err
		}
	}
	_, err = run(top, "config", "--local", "--replace-all", key, value)
	return err
}

// DisableMonitor undoes EnableMonitor, also outside a mount. It leaves alone the settings
// that the repository had before, and those that have been changed since.
func DisableMonitor(repo string) error {
	top, err := requireWorkTree(repo)
	if err != nil {
		return err
	}
	records, err := ask(top, "config", "--local", "--get-all", replacedKey)
	if err != nil {
		return err
	}
	replaced := map[string]string{}
	for record := range strings.SplitSeq(records, "\n") {
		key, old, _ := strings.Cut(record, "=")
		replaced[key] = old
	}
	if err := restoreSetting(top, monitorKey, replaced[monitorKey], isHookCommand); err != nil {
		return err
	}
	for _, c := range companions {
		old, recorded := replaced[c.key]
		if err := restoreSetting(top, c.key, old, func(value string) bool { return recorded && value == c.value }); err != nil {
			return err
		}
	}
	if records == "" {
		return nil
	}
	_, err = run(top, "config", "--local", "--unset-all", replacedKey)
	return err
}

// restoreSetting gives a setting its old value, or removes it if that is "", as long as its present value is Osier's.
func restoreSetting(top, key, old string, isOurs func(value string) bool) error {
	value, err := ask(top, "config", "--local", "--get", key)
	if err != nil || !isOurs(value) {
		return err
	}
	if old != "" {
		_, err := run(top, "config", "--local", "--replace-all", key, old)
		return err
	}
	if _, err := run(top, "config", "--local", "--unset-all", key); err != nil || key != untrackedCacheKey {
		return err
	}
	// Without the setting, git would go on using the untracked cache that the index has.
	inherited, err := ask(top, "config", "--get", key)
	if err != nil || inherited != "" {
		return err
	}
	_, err = run(top, "update-index", "--no-untracked-cache")
	return err
}
