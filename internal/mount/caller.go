package mount

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A Caller is the thread that made a request. A request carries only these fields, so the methods read
// the rest from /proc.
type Caller struct {
	UID, GID uint32
	// Thread is zero if the caller is outside the daemon's PID namespace.
	Thread uint32
}

func callerOf(c fuse.Caller) Caller { return Caller{UID: c.Uid, GID: c.Gid, Thread: c.Pid} }

// MayCommand reports whether a user may give commands at all. A command checks no
// permissions beneath the directories that it names, so only the owner and root may.
func MayCommand(uid uint32) bool { return uid == 0 || int(uid) == os.Geteuid() }

// procIsOurs reports whether /proc belongs to the daemon's PID namespace, as the thread IDs in requests do.
var procIsOurs = sync.OnceValue(func() bool {
	self, _ := os.Readlink("/proc/self")
	return self == strconv.Itoa(os.Getpid())
})

// proc returns the path of one of the caller's files in /proc. If the caller cannot be found there,
// opening the path fails.
func (c Caller) proc(name string) string {
	if !procIsOurs() {
		return ""
	}
	return fmt.Sprintf("/proc/%d/%s", c.Thread, name)
}

// status returns the values on one line of the caller's /proc status file, or none if that cannot be
// read.
func (c Caller) status(field string) []string {
	status, _ := os.ReadFile(c.proc("status"))
	_, line, _ := strings.Cut(string(status), "\n"+field+":")
	line, _, _ = strings.Cut(line, "\n")
	return strings.Fields(line)
}

// outside reports whether the caller is neither root nor a member of a group. A request carries only
// the primary group, so the others come from /proc.
func (c Caller) outside(gid uint32) bool {
	return c.UID != 0 && c.GID != gid && !slices.Contains(c.status("Groups"), strconv.Itoa(int(gid)))
}

// Can reports whether the caller is root and has a capability, such as unix.CAP_CHOWN. Root is assumed
// to have them all unless /proc says otherwise. Capabilities in another user namespace do not count.
func (c Caller) Can(capability int) bool {
	if c.UID != 0 {
		return false
	}
	if same, known := c.sharesNamespace("user"); known && !same {
		return false
	}
	effective, err := strconv.ParseUint(strings.Join(c.status("CapEff"), ""), 16, 64)
	return err != nil || effective&(1<<capability) != 0
}

// sharesNamespace reports whether the caller is in the daemon's namespace of a kind, such as "mnt".
// known is false if /proc does not say.
func (c Caller) sharesNamespace(kind string) (same, known bool) {
	ours, ourErr := os.Readlink("/proc/self/ns/" + kind)
	theirs, err := os.Readlink(c.proc("ns/" + kind))
	known = ourErr == nil && err == nil
	return known && ours == theirs, known
}

// gone reports whether the thread is known to have ended.
func (c Caller) gone() bool {
	return c.Thread != 0 && errors.Is(unix.Kill(int(c.Thread), 0), unix.ESRCH)
}
