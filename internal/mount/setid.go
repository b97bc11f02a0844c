package mount

import (
	"errors"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

const accessACL = "system.posix_acl_access"

// clearsSetID reports whether a SETATTR that changes nothing is to clear setuid and setgid.
//
// The kernel sends such a request before an unprivileged write to a file that has those bits. But it
// sends the same for chown(-1, -1), which anyone may call. So the bits are cleared now only if the
// caller plainly could clear them in another way. Otherwise the node is marked keptSetID, and they
// stay until a write does follow and calls clearKeptSetID.
func (f *fileSystem) clearsSetID(h *vfs.Handle, caller Caller) bool {
	attr, err := h.Attr()
	if err == nil && (caller.UID == 0 || caller.UID == attr.UID || plainlyMayWrite(h, attr, caller)) {
		return true
	}
	f.nodes.mark(h.ID(), keptSetID)
	return false
}

// plainlyMayWrite reports whether a file's mode alone lets a caller who is not its owner write to it.
func plainlyMayWrite(h *vfs.Handle, attr vfs.Attr, caller Caller) bool {
	if _, err := h.Xattr(accessACL); !errors.Is(err, syscall.ENODATA) {
		return false
	}
	if caller.outside(attr.GID) {
		return attr.Mode&syscall.S_IWOTH != 0
	}
	return attr.Mode&syscall.S_IWGRP != 0
}

// clearKeptSetID clears the bits that clearsSetID has kept, if any. It must precede each change to a
// file's contents by an unprivileged caller.
func (f *fileSystem) clearKeptSetID(n node, caller Caller) error {
	if n.marks&keptSetID == 0 {
		return nil
	}
	if attr, err := n.handle.Attr(); err != nil || attr.Mode&(syscall.S_ISUID|syscall.S_ISGID) == 0 {
		return err
	}
	_, err := n.handle.SetAttr(vfs.Change{ClearSetID: true, Outsider: caller.outside})
	f.invalidateAttr(n.handle.ID())
	return err
}
