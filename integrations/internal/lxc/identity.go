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

// An identity is the host name and machine ID that a copy is to get.
type identity struct {
	oldNames  []string // the host names that the original may go by
	name      string   // the new host name, or empty to keep the old one
	machineID string
}

// A renewal edits or removes one file that identifies the machine.
type renewal func(id *identity, dir *os.Root, name string) error

// identityFiles lists the files that identify a machine. Directory and name are apart so that
// each directory is opened once, since every step of a path is a request to the mount.
var identityFiles = []struct {
	dir, pattern string
	renew        renewal
}{
	{"etc", "hostname", editWith((*identity).replaceHostnameFile)},
	{"etc", "hosts", editWith((*identity).replaceHostnames)},
	{"etc", "machine-id", editWith((*identity).replaceMachineID)}, // systemd makes its ID for DHCP from this.
	{"etc", "dhcpcd.duid", removeFile},
	{"etc/sysconfig", "network", editWith((*identity).replaceHostnames)},
	{"etc/sysconfig/network-scripts", "ifcfg-*", editWith((*identity).replaceHostnames)},
	{"var/lib/dbus", "machine-id", editWith((*identity).replaceMachineID)},
	{"var/lib/dhcp", "dhclient*.leases", removeFile},
	{"var/lib/dhcpcd", "duid", removeFile},
	{"var/lib/dhcpcd", "*.lease*", removeFile},
	{"var/lib/systemd", "random-seed", removeFile},
}

// renewIdentity renews the identityFiles in the copy's root. A container controls its own
// symlinks, so none is followed out of the root, and only regular files are touched.
func (c *copier) renewIdentity(oldHostname string) error {
	root, err := os.OpenRoot(c.root.staging)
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
	dirs := map[string]*os.Root{} // nil for a directory that the root lacks
	for _, f := range identityFiles {
		dir, tried := dirs[f.dir]
		if !tried {
			dir, err = root.OpenRoot(f.dir + "/.") // Without the dot it would open a FIFO or a device too.
			if err == nil {
				defer dir.Close()
			} else if !isAbsentFromRoot(err) {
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

// isAbsentFromRoot reports whether an error from [os.Root] means that there is no such
// directory in the root. The error for a path that escapes the root has no errno.
func isAbsentFromRoot(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return !ok || errno == syscall.ENOENT || errno == syscall.ENOTDIR || errno == syscall.ELOOP
}

// renew applies a renewal to each regular file in dir that matches pattern.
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

// removeFile is the renewal for a file that the container makes again if it is missing.
func removeFile(_ *identity, dir *os.Root, name string) error { return dir.Remove(name) }

// editWith returns the renewal that passes a file's text through edit. It writes in place,
// which keeps the file's owner, mode and security labels.
func editWith(edit func(id *identity, old string) string) renewal {
	return func(id *identity, dir *os.Root, name string) error {
		f, err := openToEdit(dir, name)
		if err != nil {
			return err
		}
		err = editFile(f, func(old string) string { return edit(id, old) })
		return errors.Join(err, f.Close())
	}
}

func editFile(f *os.File, edit func(old string) string) error {
	old, err := io.ReadAll(f)
	if err != nil {
		return err
	}
	text := edit(string(old))
	if text == string(old) {
		return nil
	}
	if _, err := f.WriteAt([]byte(text), 0); err != nil {
		return err
	}
	if len(text) < len(old) {
		return f.Truncate(int64(len(text)))
	}
	return nil
}

// openToEdit opens a file for reading and writing. If an ordinary user owns the file but its
// mode is read-only, the mode is changed just for the open.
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

func (id *identity) replaceMachineID(old string) string {
	if len(strings.TrimSpace(old)) != len(id.machineID) { // The ID is not set yet, and the first boot will set it.
		return old
	}
	return id.machineID + "\n"
}

// replaceHostnameFile edits /etc/hostname. It also records the name that was there, for
// the files that come later in identityFiles.
func (id *identity) replaceHostnameFile(old string) string {
	if id.name == "" {
		return old
	}
	id.oldNames = append(id.oldNames, strings.TrimSpace(old))
	return id.name + "\n"
}

var hostnameWord = regexp.MustCompile(`[\w.-]+`)

// replaceHostnames replaces the old host names in a text. It matches only whole names,
// with or without a domain.
func (id *identity) replaceHostnames(old string) string {
	if id.name == "" {
		return old
	}
	return hostnameWord.ReplaceAllStringFunc(old, func(word string) string {
		for _, name := range id.oldNames {
			domain, ok := strings.CutPrefix(word, name)
			if ok && isDistinctive(name) && (domain == "" || domain[0] == '.') {
				return id.name + domain
			}
		}
		return word
	})
}

// isDistinctive rules out a host name that would also match lines that are not about this
// host: one that looks like part of an address, or like localhost.
func isDistinctive(name string) bool {
	return strings.Trim(name, "0123456789.") != "" && !strings.HasPrefix(name, "localhost")
}
