package daemon

import (
	"errors"
	"fmt"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// StoreError adds the store's path to an error from opening, checking or closing it. If the
// store is damaged or in use, it also says what to do.
func StoreError(store string, err error) error { return storeError(store, err, vfs.Options{}) }

// storeError is StoreError for a store that was opened with the options tried.
func storeError(store string, err error, tried vfs.Options) error {
	if device.IsDamage(err) {
		return fmt.Errorf("%s: %w\n%s", store, err, adviseOnDamage(tried))
	}
	if !errors.Is(err, device.ErrLocked) {
		return fmt.Errorf("%s: %w", store, err)
	}
	if path, pathErr := control.Canonical(store); pathErr == nil {
		if dir := mount.PointOf(path); dir != "" {
			return fmt.Errorf("%s: %w: it is mounted on %s, so unmount that first", store, err, dir)
		}
	}
	return fmt.Errorf("%s: %w: unmount it first, or wait for that process to end", store, err)
}

// adviseOnDamage says what is left to try, for a store that did not open with these options.
func adviseOnDamage(tried vfs.Options) string {
	switch {
	case tried.Salvage && tried.ReadOnly:
		return "Osier cannot reach anything in it. If some of the store's files were left out of a copy, bring them back."
	case tried.Salvage:
		return `To copy out what is left, mount it with --salvage --read-only. "osier check" lists the damage.`
	}
	return `Nothing was dropped. To see what is left, mount it with --salvage --read-only. To carry on from there,
and give up the rest for good, mount it with --salvage. "osier check" lists the damage.`
}
