package lxc

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"
)

// These are patterns of files in a root.
var (
	namesHost = []string{"etc/hosts", "etc/sysconfig/network", "etc/sysconfig/network-scripts/ifcfg-*"}
	// systemd makes the client's ID for DHCP from the machine's.
	machineIDs = []string{"etc/machine-id", "var/lib/dbus/machine-id"}
	// regrown files are made again when they are missing.
	regrown = []string{
		"var/lib/dhcp/dhclient*.leases", "var/lib/dhcpcd/duid", "var/lib/dhcpcd/*.lease", "var/lib/dhcpcd/*.lease6",
		"etc/dhcpcd.duid", "var/lib/systemd/random-seed",
	}
)

var hostnameWord = regexp.MustCompile(`[\w.-]+`)

// renewIdentity changes what in the copy's root says who it is. A container chooses its
// own symlinks, so none may lead this out of the root, and only plain files are touched.
func (c *copier) renewIdentity(oldHostname string) error {
	root, err := os.OpenRoot(c.root.stage)
	if err != nil {
		return err
	}
	defer root.Close()
	var id [16]byte
	rand.Read(id[:])
	err = errors.Join(
		eachFile(root, regrown, root.Remove),
		editFiles(root, machineIDs, func(old string) string {
			if len(strings.TrimSpace(old)) != 2*len(id) { // It is yet to be set, at the first boot.
				return old
			}
			return fmt.Sprintf("%x\n", id)
		}))
	if err != nil || c.KeepName {
		return err
	}
	oldNames := []string{oldHostname, c.Name}
	err = editFiles(root, []string{"etc/hostname"}, func(old string) string {
		oldNames = append(oldNames, strings.TrimSpace(old))
		return c.NewName + "\n"
	})
	return errors.Join(err, editFiles(root, namesHost, func(old string) string {
		return hostnameWord.ReplaceAllStringFunc(old, func(word string) string {
			for _, name := range oldNames {
				if domain, ok := strings.CutPrefix(word, name); ok && isOwnName(name) && (domain == "" || domain[0] == '.') {
					return c.NewName + domain
				}
			}
			return word
		})
	}))
}

// isOwnName rules out a name that would be found in lines that are not about this host.
func isOwnName(name string) bool {
	return strings.Trim(name, "0123456789.") != "" && !strings.HasPrefix(name, "localhost")
}

func eachFile(root *os.Root, patterns []string, visit func(name string) error) error {
	for _, pattern := range patterns {
		names, _ := fs.Glob(root.FS(), pattern) // It skips what is out of reach, and the patterns are good.
		for _, name := range names {
			info, err := root.Lstat(name)
			if err == nil && info.Mode().IsRegular() {
				err = visit(name)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// editFiles writes in place, which keeps each file's owner, mode and labels.
func editFiles(root *os.Root, patterns []string, edit func(old string) string) error {
	return eachFile(root, patterns, func(name string) error {
		old, err := root.ReadFile(name)
		if err != nil {
			return err
		}
		text := edit(string(old))
		if text == string(old) {
			return nil
		}
		if err := root.WriteFile(name, []byte(text), 0); !errors.Is(err, fs.ErrPermission) {
			return err
		}
		info, err := root.Stat(name)
		if err != nil {
			return err
		}
		return errors.Join(root.Chmod(name, 0o600), root.WriteFile(name, []byte(text), 0), root.Chmod(name, info.Mode()))
	})
}
