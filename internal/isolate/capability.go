package isolate

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// A capabilitySet has a bit for each capability.
type capabilitySet uint64

const maxCapabilities = 64

func (s capabilitySet) has(capability int) bool { return s&(1<<capability) != 0 }

// keepAll tells the helper that it has no user namespace, and so only its caller's capabilities.
const keepAll = "all"

func effectiveCapabilities() (capabilitySet, error) {
	var data [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &data[0])
	return capabilitySet(data[0].Effective) | capabilitySet(data[1].Effective)<<32, os.NewSyscallError("capget", err)
}

func boundingCapabilities() (set capabilitySet) {
	for capability := range maxCapabilities {
		held, err := unix.PrctlRetInt(unix.PR_CAPBSET_READ, uintptr(capability), 0, 0, 0)
		if err != nil {
			break // This kernel has no more capabilities.
		}
		set |= capabilitySet(held) << capability
	}
	return set
}

// addUserNamespace gives the helper a user namespace, unless this process may mount without one.
// It returns the argument for the helper's dropCapabilities.
func addUserNamespace(attr *syscall.SysProcAttr) (keep string, _ error) {
	effective, err := effectiveCapabilities()
	if err != nil || effective.has(unix.CAP_SYS_ADMIN) {
		return keepAll, err
	}
	attr.Cloneflags |= unix.CLONE_NEWUSER
	// Without being ambient, an ordinary user's capabilities would not survive the helper's exec.
	attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_SETPCAP}
	attr.UidMappings = identityMap("uid_map", os.Geteuid(), effective.has(unix.CAP_SETUID))
	attr.GidMappings = identityMap("gid_map", os.Getegid(), effective.has(unix.CAP_SETGID))
	setgroups, _ := os.ReadFile("/proc/self/setgroups") // If it cannot be read, denying is safe.
	attr.GidMappingsEnableSetgroups = effective.has(unix.CAP_SETGID) && string(setgroups) == "allow\n"

	// A new user namespace has a full bounding set, all of which root would gain at its next exec.
	bounding := boundingCapabilities()
	if os.Geteuid() == 0 {
		bounding &= effective
	}
	return strconv.FormatUint(uint64(bounding), 16), nil
}

// identityMap maps the process's own ID to itself. If all is set, it maps every ID of this user
// namespace, so that root without the right to mount keeps its other powers over all files.
func identityMap(file string, own int, all bool) []syscall.SysProcIDMap {
	text, err := os.ReadFile("/proc/self/" + file)
	if !all || err != nil {
		return []syscall.SysProcIDMap{{ContainerID: own, HostID: own, Size: 1}}
	}
	var ranges []syscall.SysProcIDMap
	for line := range strings.Lines(string(text)) {
		var first, outside, size int
		if _, err := fmt.Sscan(line, &first, &outside, &size); err == nil {
			ranges = append(ranges, syscall.SysProcIDMap{ContainerID: first, HostID: first, Size: size})
		}
	}
	return ranges
}

// dropCapabilities gives up, on this thread, what the user namespace has added. keep is the
// bounding set that is to remain.
func dropCapabilities(keep string) error {
	if keep == keepAll {
		return nil
	}
	kept, err := strconv.ParseUint(keep, 16, maxCapabilities)
	surplus := boundingCapabilities() &^ capabilitySet(kept)
	for capability := range maxCapabilities {
		if surplus.has(capability) {
			err = errors.Join(err, unix.Prctl(unix.PR_CAPBSET_DROP, uintptr(capability), 0, 0, 0))
		}
	}
	// Emptying the inheritable set empties the ambient one too.
	var data [2]unix.CapUserData
	if os.Geteuid() == 0 {
		data[0].Permitted, data[0].Effective = uint32(kept), uint32(kept)
		data[1].Permitted, data[1].Effective = uint32(kept>>32), uint32(kept>>32)
	}
	return errors.Join(err, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &data[0]))
}
