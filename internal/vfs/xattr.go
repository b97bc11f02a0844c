package vfs

import (
	"bytes"
	"cmp"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// MaxXattrBytes bounds the value of an extended attribute, and the list of one
	// object's names with a NUL after each, as Linux does.
	MaxXattrBytes = 64 << 10

	CapabilityXattr = "security.capability"
)

// ForeignXattrs describes, to a user, the extended attributes that an import leaves out because
// CheckXattrName refuses them or the importer may not set them.
const ForeignXattrs = "extended attributes that need root, or that Linux does not have"

// XattrOptions are the conditions and side effects of SetXattr.
type XattrOptions struct {
	// Create fails if the attribute exists, and Replace if it does not.
	Create, Replace bool
	// ClearSetGID drops setgid, as an ACL from someone outside the group must.
	ClearSetGID bool
}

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

// readXattr returns nil for an attribute that is absent.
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
	return h.editXattr(name, append([]byte{}, value...), options)
}

// RemoveXattr removes an extended attribute.
func (h *Handle) RemoveXattr(name string) error {
	// Linux does not mind if an ACL is not there to remove.
	return h.editXattr(name, nil, XattrOptions{Replace: name != AccessACL && name != DefaultACL})
}

func (h *Handle) editXattr(name string, value []byte, options XattrOptions) error {
	run := h.volume.edit
	if value == nil {
		run = h.volume.editFreeing
	}
	return run(func(e *edit) error {
		o, err := e.modify(h)
		if err != nil {
			return err
		}
		old, err := readXattr(e.view, o.at, o.record, name)
		switch {
		case err != nil && value != nil: // One that cannot be read can still be removed.
			return err
		case err == nil && old == nil && options.Replace:
			return cmp.Or(CheckXattrName(name), error(syscall.ENODATA))
		case old != nil && options.Create:
			return syscall.EEXIST
		}
		o.Ctime = e.now
		if options.ClearSetGID {
			o.Mode &^= syscall.S_ISGID
		}
		return e.setXattr(o, name, value, old != nil || err != nil)
	})
}

// setXattr sets an attribute, or removes it if value is nil, under the rules for its name.
func (e *edit) setXattr(o *dirtyInode, name string, value []byte, existed bool) (err error) {
	if err := CheckXattrName(name); err != nil {
		return err
	}
	if len(value) > MaxXattrBytes {
		return syscall.E2BIG
	}
	if name == AccessACL || name == DefaultACL {
		if value, err = o.adoptACL(name, value); err != nil {
			return err
		}
	}
	key := append(o.at.xattrs(), name...)
	switch {
	case value == nil && existed:
		o.xattrBytes -= len(name) + 1
		e.batch.Delete(key, 1)
	case value != nil:
		if !existed {
			o.xattrBytes += len(name) + 1
		}
		if o.xattrBytes > MaxXattrBytes {
			return syscall.ENOSPC
		}
		return e.batch.Store(key, value)
	}
	return nil
}

// dropCapabilities is for any change to a file's contents or owner.
func (e *edit) dropCapabilities(o *dirtyInode) error {
	old, err := readXattr(e.view, o.at, o.record, CapabilityXattr)
	if err != nil || old == nil || o.isDir() {
		return err
	}
	return e.setXattr(o, CapabilityXattr, nil, true)
}
