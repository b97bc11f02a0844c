package lxc

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

const (
	rootKey     = "lxc.rootfs.path"
	hostnameKey = "lxc.uts.name"
)

// networkKey matches the settings that two containers on one network cannot share.
var networkKey = regexp.MustCompile(`^lxc\.net\.\d+\.(hwaddr|veth\.pair|ipv[46]\.(?:address|gateway))$`)

// writeConfig edits the original's configuration into the copy's, and writes it. Files in the
// original's directory that the configuration names are copied too. An included file from
// anywhere else is shared with the original, and is left as it is.
func (c *copier) writeConfig() error {
	wanted := map[string]string{rootKey: "dir:" + c.root.to}
	if !c.KeepName {
		wanted[hostnameKey] = c.NewName
	}
	// own has the files that the copy gets its own version of, with their paths in its directory.
	own := map[*configFile]string{c.config: "config"}
	for file, l := range c.config.settings() {
		for _, included := range l.included {
			if rest, inside := c.ownFile(included.path); inside && own[file] != "" {
				own[included] = rest
			}
		}
		if own[file] == "" {
			c.warnIfShared(file, l)
		} else if value, ok := wanted[l.key]; ok {
			l.set(value)
		} else if err := c.rewrite(l); err != nil {
			return err
		}
	}
	for _, key := range []string{rootKey, hostnameKey} {
		if value, ok := wanted[key]; ok && c.config.value(key) != value { // It is missing, or a shared file sets it.
			c.config.lines = append(c.config.lines, &line{text: key + " = " + value})
		}
	}
	for file, rest := range own {
		if err := writeLike(filepath.Join(c.dir.staging, rest), file.path, file.text()); err != nil {
			return err
		}
	}
	return nil
}

// ownFile reports whether a path is in the original's directory but not in its root, and
// returns the path from that directory.
func (c *copier) ownFile(path string) (rest string, ok bool) {
	if _, inRoot := within(path, c.root.from); inRoot {
		return "", false
	}
	return within(path, c.dir.from)
}

// pathInCopy returns the copy's counterpart of a path in the original's directory or root.
// It returns any other path as it is.
func (c *copier) pathInCopy(path string) string {
	if rest, inside := c.ownFile(path); inside {
		return filepath.Join(c.dir.to, rest)
	}
	return c.pathInCopysRoot(path)
}

// pathInCopysRoot is pathInCopy for only the paths in the original's root.
func (c *copier) pathInCopysRoot(path string) string {
	if rest, inside := within(path, c.root.from); inside {
		return filepath.Join(c.root.to, rest)
	}
	return path
}

// warnIfShared warns of a network setting that clashes, in a file that both containers include.
func (c *copier) warnIfShared(file *configFile, l *line) {
	if c.clashesOnNetwork(l) && !strings.HasSuffix(l.key, ".gateway") {
		c.Warn(fmt.Sprintf("both containers have %s = %s, from %s", l.key, l.value, file.path))
	}
}

// clashesOnNetwork reports whether a setting cannot be the same in both containers.
func (c *copier) clashesOnNetwork(l *line) bool {
	if strings.HasSuffix(l.key, ".hwaddr") && (c.KeepMAC || strings.ContainsAny(l.value, "xX")) { // LXC replaces each x with a random digit.
		return false
	}
	return l.value != "" && networkKey.MatchString(l.key)
}

// rewrite adapts one setting to the copy, and copies any file of the original's own that it names.
func (c *copier) rewrite(l *line) error {
	value := l.value
	switch {
	case c.clashesOnNetwork(l) && strings.HasSuffix(l.key, ".hwaddr"):
		mac := net.HardwareAddr{0x00, 0x16, 0x3e, 0, 0, 0} // the prefix that LXC uses
		rand.Read(mac[3:])
		value = mac.String()
	case c.clashesOnNetwork(l): // A gateway is commented out along with the address, since LXC would fail on one that it cannot reach.
		c.Warn(fmt.Sprintf("%s = %s is the original's, and is commented out in the copy", l.key, l.value))
		l.text = "# " + l.text
	case l.key == "lxc.mount.entry":
		value = c.rewriteMount(value)
	case l.key == "lxc.include", l.key == "lxc.log.file", l.key == "lxc.console.logfile":
		if err := c.makeDirFor(value, l.key == "lxc.include"); err != nil {
			return err
		}
		value = c.pathInCopy(value)
	case l.key == "lxc.mount.fstab", l.key == "lxc.seccomp.profile", strings.HasPrefix(l.key, "lxc.hook."), strings.Contains(l.key, ".script."):
		path := value
		if _, err := os.Stat(path); err != nil {
			path, _, _ = strings.Cut(value, " ") // A program may have arguments.
		}
		if err := c.copyOwnFile(path, l.key == "lxc.mount.fstab"); err != nil {
			return err
		}
		value = c.pathInCopy(path) + value[len(path):]
	}
	if value != l.value {
		l.set(value)
	}
	return nil
}

// makeDirFor makes the copy's counterpart of the directory that holds a file. For a path that
// is an included directory, it makes the counterpart of that directory itself.
func (c *copier) makeDirFor(path string, included bool) error {
	info, err := os.Stat(path)
	isIncludedDir := included && err == nil && info.IsDir()
	if !isIncludedDir {
		path = filepath.Dir(path)
	}
	if rest, inside := c.ownFile(path); inside {
		return makeDirLike(filepath.Join(c.dir.staging, rest), path)
	}
	return nil
}

// copyOwnFile copies a file if it is in the original's directory. It rewrites the entries of an fstab.
func (c *copier) copyOwnFile(path string, isFstab bool) error {
	rest, inside := c.ownFile(path)
	if !inside {
		return nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if isFstab {
		entries := strings.Split(string(data), "\n")
		for i, entry := range entries {
			entries[i] = c.rewriteMount(entry)
		}
		data = []byte(strings.Join(entries, "\n"))
	}
	return writeLike(filepath.Join(c.dir.staging, rest), path, data)
}

// rewriteMount points an fstab entry at the copy's root, and gives an overlay its own upper layer.
func (c *copier) rewriteMount(entry string) string {
	const sourceField, targetField, optionsField = 0, 1, 3
	fields := strings.Fields(entry)
	if len(fields) <= optionsField || strings.HasPrefix(fields[0], "#") {
		return entry
	}
	before := strings.Join(fields, " ")
	// An fstab writes a space in a path as \040.
	change := func(field string, translate func(path string) string) string {
		path := strings.ReplaceAll(field, `\040`, " ")
		return strings.ReplaceAll(translate(path), " ", `\040`)
	}
	fields[sourceField] = change(fields[sourceField], c.pathInCopysRoot)
	fields[targetField] = change(fields[targetField], c.pathInCopysRoot)
	options := strings.Split(fields[optionsField], ",")
	for i, option := range options {
		if name, path, _ := strings.Cut(option, "="); name == "upperdir" || name == "workdir" {
			options[i] = name + "=" + change(path, c.pathInCopy)
		}
	}
	fields[optionsField] = strings.Join(options, ",")
	if strings.Join(fields, " ") == before { // Keep the layout of an entry that has not changed.
		return entry
	}
	return strings.Join(fields, " ")
}
