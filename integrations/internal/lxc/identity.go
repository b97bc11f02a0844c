package lxc

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"syscall"
)

// An identity is who a root said it was, and who it is to be.
type identity struct {
	oldNames  []string
	name      string // empty to keep the host's name
	machineID string
}

// A renewal changes a file that says who a root is.
type renewal func(id *identity, dir *os.Root, name string) error

// identityFiles go by directory, since each step of a path is a request to the mount.
var identityFiles = []struct {
	dir, pattern string
	renew        renewal
}{
	{"etc", "hostname", editing((*identity).hostname)},
	{"etc", "hosts", editing((*identity).rename)},
	{"etc", "machine-id", editing((*identity).renumber)}, // systemd makes its ID for DHCP from this.
	{"etc", "dhcpcd.duid", removing},
	{"etc/sysconfig", "network", editing((*identity).rename)},
	{"etc/sysconfig/network-scripts", "ifcfg-*", editing((*identity).rename)},
	{"var/lib/dbus", "machine-id", editing((*identity).renumber)},
	{"var/lib/dhcp", "dhclient*.leases", removing},
	{"var/lib/dhcpcd", "duid", removing},
	{"var/lib/dhcpcd", "*.lease*", removing},
	{"var/lib/systemd", "random-seed", removing},
}

// renewIdentity changes what in the copy's root says who it is. A container chooses its
// own symlinks, so none may lead this out of the root, and only plain files are touched.
func (c *copier) renewIdentity(oldHostname string) error {
	root, err := os.OpenRoot(c.root.stage)
	if err != nil {
		return err
	}
	defer root.Close()
	var machineID [16]byte
	rand.Read(machineID[:])
	id := &identity{oldNames: []string{oldHostname, c.Name}, machineID: hex.EncodeToString(machineID[:])}
	if !c.KeepName {
		id.name = c.NewName
	}
	dirs := map[string]*os.Root{}
	for _, f := range identityFiles {
		dir, tried := dirs[f.dir]
		if !tried {
			if dir, err = root.OpenRoot(f.dir + "/."); err == nil { // Without the dot it would open a FIFO or a device too.
				defer dir.Close()
			} else if !outOfReach(err) {
				return err
			}
			dirs[f.dir] = dir
		}
		if dir != nil {
			if err := id.renew(dir, f.pattern, f.renew); err != nil {
				return fmt.Errorf("in /%s of the copy: %w", f.dir, err)
			}
		}
	}
	return nil
}

// outOfReach reports a path that is not in the root. For one that escapes there is no errno.
func outOfReach(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return !ok || errno == syscall.ENOENT || errno == syscall.ENOTDIR || errno == syscall.ELOOP
}

func (id *identity) renew(dir *os.Root, pattern string, renew renewal) error {
	names := []string{pattern}
	if strings.Contains(pattern, "*") {
		names, _ = fs.Glob(dir.FS(), pattern) // It fails only for a bad pattern.
	}
	for _, name := range names {
		info, err := dir.Lstat(name)
		if err == nil && info.Mode().IsRegular() {
			err = renew(id, dir, name)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// removing is for a file that is made again when it is missing.
func removing(_ *identity, dir *os.Root, name string) error { return dir.Remove(name) }

// editing writes in place, which keeps the file's owner, mode and labels.
func editing(edit func(id *identity, old string) string) renewal {
	return func(id *identity, dir *os.Root, name string) error {
		f, err := openToEdit(dir, name)
		if err != nil {
			return err
		}
		old, err := io.ReadAll(f)
		text := edit(id, string(old))
		if err == nil && text != string(old) {
			if _, err = f.WriteAt([]byte(text), 0); err == nil && len(text) < len(old) {
				err = f.Truncate(int64(len(text)))
			}
		}
		return errors.Join(err, f.Close())
	}
}

// openToEdit lets an ordinary user change a read-only file of that user's own.
func openToEdit(dir *os.Root, name string) (*os.File, error) {
	f, err := dir.OpenFile(name, os.O_RDWR, 0)
	if !errors.Is(err, fs.ErrPermission) {
		return f, err
	}
	info, statErr := dir.Stat(name)
	if statErr != nil || dir.Chmod(name, 0o600) != nil {
		return nil, err
	}
	f, err = dir.OpenFile(name, os.O_RDWR, 0)
	return f, errors.Join(err, dir.Chmod(name, info.Mode()))
}

func (id *identity) renumber(old string) string {
	if len(strings.TrimSpace(old)) != len(id.machineID) { // It is yet to be set, at the first boot.
		return old
	}
	return id.machineID + "\n"
}

func (id *identity) hostname(old string) string {
	if id.name == "" {
		return old
	}
	id.oldNames = append(id.oldNames, strings.TrimSpace(old))
	return id.name + "\n"
}

var hostnameWord = regexp.MustCompile(`[\w.-]+`)

// rename changes whole names only, with or without a domain.
func (id *identity) rename(old string) string {
	return hostnameWord.ReplaceAllStringFunc(old, func(word string) string {
		for _, name := range id.oldNames {
			if domain, ok := strings.CutPrefix(word, name); ok && id.name != "" && isOwnName(name) && (domain == "" || domain[0] == '.') {
				return id.name + domain
			}
		}
		return word
	})
}

// isOwnName rules out a name that would be found in lines that are not about this host.
func isOwnName(name string) bool {
	return strings.Trim(name, "0123456789.") != "" && !strings.HasPrefix(name, "localhost")
}
