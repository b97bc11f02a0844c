package vfs

import (
	"bytes"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// MaxXattrBytes bounds the value of an extended attribute, and the list of one
	// inode's names with a NUL after each, as Linux does.
	MaxXattrBytes = 64 << 10

	// CapabilityXattr holds a file's capabilities. A change to its contents or owner removes it.
	CapabilityXattr = "security.capability"
)

// XattrOptions are the conditions and side effects of SetXattr.
type XattrOptions struct {
	// Create fails if the attribute exists, and Replace if it does not.
	Create, Replace bool
	// ClearSetGID drops setgid, as Linux does when someone outside the file's group sets an ACL.
	ClearSetGID bool
}

// CheckXattrName returns the error with which Linux refuses the name of an extended attribute, if it does.
func CheckXattrName(name string) error {
	namespace, rest, dotted := strings.Cut(name, ".")
	switch {
	case name == "" || len(name) > MaxNameBytes:
		return syscall.ERANGE
	case name == AccessACL || name == DefaultACL:
		return nil
	case !dotted || namespace != "user" && namespace != "trusted" && namespace != "security":
		return syscall.EOPNOTSUPP
	case rest == "" || strings.Contains(rest, "\x00"):
		return syscall.EINVAL
	}
	return nil
}

// readXattr returns a copy of the value of an attribute. That is nil only if the attribute is absent.
func readXattr(view engine.View, at place, r *record, name string) ([]byte, error) {
	if r.xattrBytes == 0 {
		return nil, nil
	}
	value, err := view.Get(append(at.xattrs(), name...))
	if err != nil || value == nil {
		return nil, err
	}
	data, err := view.Read(value, nil)
	return append([]byte{}, data...), err
}

// Xattr returns the value of an extended attribute.
func (h *Handle) Xattr(name string) (value []byte, _ error) {
	if err := CheckXattrName(name); err != nil {
		return nil, err
	}
	err := h.withRecord(func(view engine.View, at place, r *record) (err error) {
		if value, err = readXattr(view, at, r, name); err == nil && value == nil {
			err = syscall.ENODATA
		}
		return err
	})
	return value, err
}

// Xattrs returns the names of the extended attributes, in byte order.
func (h *Handle) Xattrs() (names []string, _ error) {
	err := h.withRecord(func(view engine.View, at place, r *record) error {
		if r.xattrBytes == 0 {
			return nil
		}
		prefix := at.xattrs()
		c := view.Cursor(engine.PrefixRange(prefix))
		for ok := c.First(); ok; ok = c.Next() {
			names = append(names, string(bytes.TrimPrefix(c.Key(), prefix)))
		}
		return c.Err()
	})
	return names, err
}

// SetXattr sets an extended attribute. An access ACL also sets the mode.
func (h *Handle) SetXattr(name string, value []byte, options XattrOptions) error {
	return h.editXattr(name, append([]byte{}, value...), options) // An empty value must not be nil.
}

// RemoveXattr removes an extended attribute.
func (h *Handle) RemoveXattr(name string) error {
	// Linux does not mind if an ACL is not there to remove.
	return h.editXattr(name, nil, XattrOptions{Replace: name != AccessACL && name != DefaultACL})
}

// editXattr sets an attribute, or removes it if value is nil.
func (h *Handle) editXattr(name string, value []byte, options XattrOptions) error {
	run := h.volume.edit
	if value == nil {
		run = h.volume.editFreeing
	}
	return run(func(e *edit) error {
		inode, err := e.modify(h)
		if err != nil {
			return err
		}
		old, err := readXattr(e.view, inode.at, inode.record, name)
		switch {
		case err != nil && value != nil: // An attribute that is damaged can still be removed.
			return err
		case err == nil && old == nil && options.Replace:
			if err := CheckXattrName(name); err != nil {
				return err
			}
			return syscall.ENODATA
		case old != nil && options.Create:
			return syscall.EEXIST
		}
		inode.Ctime = e.now
		if inode.isDir() && name == AccessACL {
			e.volume.watches.noteDir(h, inode.record)
		}
		if options.ClearSetGID {
			inode.Mode &^= syscall.S_ISGID
		}
		existed := old != nil || err != nil
		return e.setXattr(inode, name, value, existed)
	})
}

// setXattr sets an attribute, or removes it if value is nil, under the rules for its name. existed says
// whether the inode has the attribute now.
func (e *edit) setXattr(inode *dirtyInode, name string, value []byte, existed bool) (err error) {
	if err := CheckXattrName(name); err != nil {
		return err
	}
	if len(value) > MaxXattrBytes {
		return syscall.E2BIG
	}
	if name == AccessACL || name == DefaultACL {
		if value, err = inode.adoptACL(name, value); err != nil {
			return err
		}
	}
	key := append(inode.at.xattrs(), name...)
	switch {
	case value == nil && existed:
		inode.xattrBytes -= listedBytes(name)
		e.batch.Delete(key, fewFreedBytes)
	case value != nil:
		if !existed {
			inode.xattrBytes += listedBytes(name)
		}
		if inode.xattrBytes > MaxXattrBytes {
			return syscall.ENOSPC
		}
		return e.batch.Store(key, value)
	}
	return nil
}

// listedBytes returns what an attribute adds to record.xattrBytes: its name and a NUL.
func listedBytes(name string) int { return len(name) + 1 }

// dropCapabilities removes a file's capabilities, as Linux does at any change to its contents or owner.
func (e *edit) dropCapabilities(inode *dirtyInode) error {
	old, err := readXattr(e.view, inode.at, inode.record, CapabilityXattr)
	if err != nil || old == nil || inode.isDir() {
		return err
	}
	return e.setXattr(inode, CapabilityXattr, nil, true)
}
