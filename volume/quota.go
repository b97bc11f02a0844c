package volume

import "github.com/osierfs/osier/internal/vfs"

// NoQuota is the limit of a directory that has no quota.
const NoQuota uint64 = vfs.NoQuota

// SetQuota caps the sizes of the regular files beneath a directory, durably. A file with several names there
// counts once. Whatever would raise their sum above the limit fails with EDQUOT. NoQuota removes the cap.
func (v *Volume) SetQuota(dir string, limitBytes uint64) error {
	return v.existing("setquota", dir, vfs.Follow, func(p *vfs.Path) error {
		return v.durably(vfs.Stale{}, p.Handle.SetQuota(limitBytes))
	})
}

// Quota returns a directory's own limit, or NoQuota.
func (v *Volume) Quota(dir string) (limitBytes uint64, _ error) {
	err := v.existing("quota", dir, vfs.Follow, func(p *vfs.Path) (err error) {
		limitBytes, err = p.Handle.Quota()
		return err
	})
	return limitBytes, err
}
