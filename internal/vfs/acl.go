package vfs

import (
	"syscall"

	"github.com/osierfs/osier/internal/acl"
)

// An ACL is an extended attribute that is kept in step with the mode. Whoever
// checks permissions reads it from there.
const (
	AccessACL  = "system.posix_acl_access"
	DefaultACL = "system.posix_acl_default"
)

// adoptACL checks a new ACL and sets the mode from it. It returns what to store,
// which is nil if there is nothing that the mode does not say.
func (r *record) adoptACL(name string, value []byte) ([]byte, error) {
	list, err := acl.Decode(value)
	switch {
	case err != nil || list == nil:
		return nil, err
	case r.kind() == syscall.S_IFLNK:
		return nil, syscall.EOPNOTSUPP
	case name == DefaultACL && !r.isDir():
		return nil, syscall.EACCES
	case name == AccessACL:
		r.Mode = r.Mode&^0o777 | list.Mode()
		if list.Minimal() {
			return nil, nil
		}
	}
	return value, nil
}

func (e *edit) readACL(o *dirtyInode, name string) (acl.ACL, error) {
	value, err := readXattr(e.view, o.at, o.record, name)
	if err != nil {
		return nil, err
	}
	return acl.Decode(value)
}

// inheritACL gives a new object its directory's default ACL, limited by the mode
// that was asked for. Without one, the umask applies.
func (e *edit) inheritACL(o, dir *dirtyInode, umask uint32) error {
	list, err := e.readACL(dir, DefaultACL)
	switch {
	case err != nil || o.kind() == syscall.S_IFLNK:
		return err
	case list == nil:
		o.Mode &^= umask & 0o777
		return nil
	case o.isDir():
		if err := e.setXattr(o, DefaultACL, list.Encode(), false); err != nil {
			return err
		}
	}
	list.SetMode(list.Mode() & o.Mode)
	return e.setXattr(o, AccessACL, list.Encode(), false)
}

func (e *edit) chmod(o *dirtyInode, mode uint32) error {
	o.Mode = o.kind() | mode&permissionBits
	list, err := e.readACL(o, AccessACL)
	if err != nil || list == nil {
		return err
	}
	list.SetMode(mode)
	return e.setXattr(o, AccessACL, list.Encode(), true)
}
