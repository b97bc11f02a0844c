package mount

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Remounting holds the Options that a remount is to set. An option that is nil stays as it is.
type Remounting struct{ ReadOnly, NoExec, AllowSetuid, AllowDevices, AllowOther *bool }

// Remount changes the flags that the kernel enforces on the Osier mount on dir, a path without symlinks.
func Remount(dir string, change Remounting) error {
	row, err := rowAt(dir)
	if err != nil {
		return err
	}
	listed := strings.Split(row.options, ",")
	if change.AllowOther != nil && *change.AllowOther != slices.Contains(listed, "allow_other") {
		return errors.New("allow_other cannot be changed by a remount: unmount it, and mount it again")
	}
	var flags uintptr = unix.MS_REMOUNT | unix.MS_NOATIME
	// set turns a flag on if its setting has the value onIf, or is nil and the option is on now.
	set := func(flag uintptr, option string, setting *bool, onIf bool) {
		if setting == nil && slices.Contains(listed, option) || setting != nil && *setting == onIf {
			flags |= flag
		}
	}
	set(unix.MS_RDONLY, "ro", change.ReadOnly, true)
	set(unix.MS_NOEXEC, "noexec", change.NoExec, true)
	set(unix.MS_NOSUID, "nosuid", change.AllowSetuid, false)
	set(unix.MS_NODEV, "nodev", change.AllowDevices, false)
	switch err := unix.Mount("", dir, "", flags, ""); {
	case errors.Is(err, unix.EBUSY):
		return errors.New("the mount is busy: a program has a file open for writing there, or one that has been removed")
	case errors.Is(err, unix.EPERM):
		return errors.New("only root may remount")
	default:
		return err
	}
}
