package vfs

import (
	"syscall"

	"github.com/osierfs/osier/internal/acl"
)

// These extended attributes hold POSIX ACLs. This package keeps the access ACL in step with the mode,
// and applies the default ACL to new inodes. It enforces neither: permissions are the caller's to check.
const (
	AccessACL  = "system.posix_acl_access"
	DefaultACL = "system.posix_acl_default"
)

// adoptACL checks a new ACL, and sets the mode from it if it is an access ACL. It returns the value to
// store, which is nil if the ACL is empty or says no more than the mode does.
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

// readACL returns nil if the inode has no such ACL.
func (e *edit) readACL(inode *dirtyInode, name string) (acl.ACL, error) {
	value, err := readXattr(e.view, inode.at, inode.record, name)
	if err != nil {
		return nil, err
	}
	return acl.Decode(value)
}

// inheritACL gives a new inode its directory's default ACL, limited by the mode that was asked for.
// If the directory has none, the umask applies instead.
func (e *edit) inheritACL(inode, dir *dirtyInode, umask uint32) error {
	list, err := e.readACL(dir, DefaultACL)
	switch {
	case err != nil || inode.kind() == syscall.S_IFLNK:
		return err
	case list == nil:
		inode.Mode &^= umask & 0o777
		return nil
	case inode.isDir():
		if err := e.setXattr(inode, DefaultACL, list.Encode(), false); err != nil {
			return err
		}
	}
	list.SetMode(list.Mode() & inode.Mode)
	return e.setXattr(inode, AccessACL, list.Encode(), false)
}

// chmod sets the permissions, in the access ACL too if there is one.
func (e *edit) chmod(inode *dirtyInode, mode uint32) error {
	inode.Mode = inode.kind() | mode&permissionBits
	list, err := e.readACL(inode, AccessACL)
	if err != nil || list == nil {
		return err
	}
	list.SetMode(mode)
	return e.setXattr(inode, AccessACL, list.Encode(), true)
}
