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

const rootKey, hostnameKey = "lxc.rootfs.path", "lxc.uts.name"

// networkKey matches the settings that two containers on one network cannot share.
var networkKey = regexp.MustCompile(`^lxc\.net\.\d+\.(hwaddr|veth\.pair|ipv[46]\.(?:address|gateway))$`)

// writeConfig gives the copy its configuration, and the files that that names in the original's directory.
func (c *copier) writeConfig() error {
	wanted := map[string]string{rootKey: "dir:" + c.root.to}
	if !c.KeepName {
		wanted[hostnameKey] = c.NewName
	}
	own := map[*configFile]string{c.config: "config"}
	for file, l := range c.config.settings() {
		for _, included := range l.included {
			if rest, inside := c.ownFile(included.path); inside && own[file] != "" {
				own[included] = rest
			}
		}
		if own[file] == "" {
			c.checkShared(file, l)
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
		if err := writeLike(filepath.Join(c.dir.stage, rest), file.path, file.text()); err != nil {
			return err
		}
	}
	return nil
}

// ownFile returns the rest of a path in the original's directory, but not in its root.
func (c *copier) ownFile(path string) (rest string, ok bool) {
	if _, inRoot := within(path, c.root.from); inRoot {
		return "", false
	}
	return within(path, c.dir.from)
}

// moved returns the copy's counterpart of a path in the original's root or directory, and any other as it is.
func (c *copier) moved(path string) string {
	if rest, inside := c.ownFile(path); inside {
		return filepath.Join(c.dir.to, rest)
	}
	return c.movedInRoot(path)
}

func (c *copier) movedInRoot(path string) string {
	if rest, inside := within(path, c.root.from); inside {
		return filepath.Join(c.root.to, rest)
	}
	return path
}

func (c *copier) checkShared(file *configFile, l *line) {
	if c.clashes(l) && !strings.HasSuffix(l.key, ".gateway") {
		c.Warn(fmt.Sprintf("both containers have %s = %s, from %s", l.key, l.value, file.path))
	}
}

// clashes reports a setting that gives the original its identity on the network.
func (c *copier) clashes(l *line) bool {
	if strings.HasSuffix(l.key, ".hwaddr") && (c.KeepMAC || strings.ContainsAny(l.value, "xX")) { // LXC fills in each x.
		return false
	}
	return l.value != "" && networkKey.MatchString(l.key)
}

func (c *copier) rewrite(l *line) error {
	value := l.value
	switch {
	case c.clashes(l) && strings.HasSuffix(l.key, ".hwaddr"):
		mac := net.HardwareAddr{0x00, 0x16, 0x3e, 0, 0, 0} // the prefix that LXC uses
		rand.Read(mac[3:])
		value = mac.String()
	case c.clashes(l): // A gateway goes with its address, since LXC would not start with one that it cannot reach.
		c.Warn(fmt.Sprintf("%s = %s is the original's, and is commented out in the copy", l.key, l.value))
		l.text = "# " + l.text
	case l.key == "lxc.mount.entry":
		value = c.rewriteMount(value)
	case l.key == "lxc.include", l.key == "lxc.log.file", l.key == "lxc.console.logfile":
		if err := c.makeRoomFor(value, l.key == "lxc.include"); err != nil {
			return err
		}
		value = c.moved(value)
	case l.key == "lxc.mount.fstab", l.key == "lxc.seccomp.profile", strings.HasPrefix(l.key, "lxc.hook."), strings.Contains(l.key, ".script."):
		path := value
		if _, err := os.Stat(path); err != nil {
			path, _, _ = strings.Cut(value, " ") // A program may have arguments.
		}
		if err := c.copyOwnFile(path, l.key == "lxc.mount.fstab"); err != nil {
			return err
		}
		value = c.moved(path) + value[len(path):]
	}
	if value != l.value {
		l.set(value)
	}
	return nil
}

// makeRoomFor makes the copy's counterpart of the directory that holds a file, or that is included.
func (c *copier) makeRoomFor(path string, included bool) error {
	if info, err := os.Stat(path); err != nil || !included || !info.IsDir() {
		path = filepath.Dir(path)
	}
	if rest, inside := c.ownFile(path); inside {
		return makeDirLike(filepath.Join(c.dir.stage, rest), path)
	}
	return nil
}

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
	return writeLike(filepath.Join(c.dir.stage, rest), path, data)
}

// rewriteMount aims a line of an fstab at the copy's root, and gives an overlay an upper layer of its own.
func (c *copier) rewriteMount(entry string) string {
	fields := strings.Fields(entry)
	if len(fields) < 4 || strings.HasPrefix(fields[0], "#") {
		return entry
	}
	before := strings.Join(fields, " ")
	change := func(field string, move func(string) string) string {
		return strings.ReplaceAll(move(strings.ReplaceAll(field, `\040`, " ")), " ", `\040`)
	}
	fields[0], fields[1] = change(fields[0], c.movedInRoot), change(fields[1], c.movedInRoot)
	options := strings.Split(fields[3], ",")
	for i, option := range options {
		if name, path, _ := strings.Cut(option, "="); name == "upperdir" || name == "workdir" {
			options[i] = name + "=" + change(path, c.moved)
		}
	}
	fields[3] = strings.Join(options, ",")
	if strings.Join(fields, " ") == before {
		return entry
	}
	return strings.Join(fields, " ")
}
