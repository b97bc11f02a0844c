package adopt

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/mount"
)

// unitText runs "osier adopt" and not "osier mount", which would hide a plain folder that has taken the
// mount's place, and make an empty store if the old one is gone. If the folder is mounted already, the
// command leaves no process behind, and the unit simply ends.
const unitText = `# "osier adopt" wrote this file.

[Unit]
Description=Osier mount %s
Documentation=man:osier-adopt(1)

[Service]
Type=forking
Environment=%s
ExecStart=%s adopt --mount-only -- %s
Restart=on-failure

[Install]
WantedBy=default.target
`

// arrangeLogin returns the file of the user's systemd unit that mounts the folder at login, or "" if there
// is none. With create it makes and enables one, if systemd runs. Otherwise it only brings one up to date.
// It never starts the unit, since the folder is mounted already.
func (a *adoption) arrangeLogin(create bool) (string, error) {
	config, err := xdgHome("XDG_CONFIG_HOME", ".config")
	name := "osier-" + filepath.Base(a.store) + ".service"
	path := filepath.Join(config, "systemd", "user", name)
	old, readErr := os.ReadFile(path)
	if create && a.systemctl("show-environment") != nil || !create && readErr != nil {
		return "", nil //nolint:nilerr // It is no failure that systemd does not run, or that there is no unit.
	}
	if err != nil {
		return "", err
	}
	if resolved, _ := control.Canonical(path); mount.Within(resolved, a.dir) {
		return "", fmt.Errorf("systemd would need %s, which is inside it", path)
	}
	if !create && !isStale(string(old), a.dir) {
		return path, nil
	}
	text, err := a.unit()
	if err != nil {
		return "", err
	}
	if err := makePrivateDir(filepath.Dir(path)); err != nil {
		return "", err
	}
	if err := writeDurably(path, text, 0o644); err != nil {
		return "", err
	}
	if !create {
		return path, a.systemctl("daemon-reload")
	}
	if err := a.systemctl("enable", name); err != nil {
		_ = os.Remove(path) // A later run would take the file for a unit that is enabled.
		return "", err
	}
	return path, nil
}

// unit returns the text of the folder's unit.
func (a *adoption) unit() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	if strings.ContainsAny(self, `"'\$`) || strings.ContainsFunc(self, unicode.IsControl) || !utf8.ValidString(self) {
		return "", fmt.Errorf("systemd cannot run a program with the path %s", self)
	}
	environment := unitQuote("XDG_DATA_HOME=" + filepath.Dir(string(a.stores)))
	return fmt.Sprintf(unitText, filepath.Base(a.store), environment, unitQuote(self), unitArgument(a.dir)), nil
}

// isStale reports whether a unit can no longer mount dir, because that or the program has moved.
// Any other difference may be its owner's edit.
func isStale(unit, dir string) bool {
	_, command, _ := strings.Cut(unit, "\nExecStart=\"")
	program, arguments, _ := strings.Cut(command, `"`)
	return !exists(program) || !strings.Contains(arguments, unitArgument(dir))
}

// unitQuote returns text as one word of a unit file, in which "%" starts a specifier.
func unitQuote(text string) string {
	word := []byte{'"'}
	for _, c := range []byte(text) {
		switch {
		case c == '%':
			word = append(word, "%%"...)
		case c < ' ' || c > '~' || c == '"' || c == '\\':
			word = fmt.Appendf(word, `\x%02x`, c)
		default:
			word = append(word, c)
		}
	}
	return string(word) + `"`
}

// unitArgument is unitQuote for an argument of a command, in which "$" starts a variable.
func unitArgument(text string) string { return unitQuote(strings.ReplaceAll(text, "$", "$$")) }

func (a *adoption) systemctl(args ...string) error {
	const timeout = 30 * time.Second
	ctx, cancel := context.WithTimeout(a.ctx, timeout)
	defer cancel()
	out, err := exec.CommandContext(ctx, "systemctl", append([]string{"--user"}, args...)...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("systemctl --user %s: %w: %s", args[0], err, strings.TrimSpace(string(out)))
	}
	return nil
}
