package vfs

import (
	"encoding/binary"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/acl"
	"github.com/osierfs/osier/internal/tarball"
)

// The kinds of attribute that Import leaves out, besides those that package tarball has names for.
const (
	ForeignXattrs   = "extended attributes that need root, or that Linux does not have"
	misplacedXattrs = "extended attributes or ACLs that their type of file cannot have"
)

// loadXattrs sets those of a member's attributes that Linux would, and reports the others.
func (im *importer) loadXattrs(o *dirtyInode, m *tarball.Member) error {
	if len(m.Xattrs) == 0 {
		return nil
	}
	// In this order ACLs come before the user's attributes, which then cannot crowd them out.
	for _, name := range slices.Sorted(maps.Keys(m.Xattrs)) {
		old, err := readXattr(im.view, o.at, o.record, name)
		if err != nil {
			return err
		}
		kind := im.whyOmit(o, name, m.Xattrs[name])
		if kind == "" && old == nil && o.xattrBytes+len(name)+1 > MaxXattrBytes {
			kind = tarball.LargeXattrs
		}
		if kind == ForeignXattrs {
			im.report.DroppedXattrs++
		}
		if kind != "" {
			im.report.Omitted.Add(kind, path.Join(".", path.Join(m.Path...)), name)
		} else if err := im.setXattr(o, name, m.Xattrs[name], old != nil); err != nil {
			return fmt.Errorf("attribute %q: %w", name, err)
		}
	}
	return nil
}

// whyOmit returns the kind of omission that an attribute is, or "" if it can be kept.
// On a mount the kernel applies most of these rules before the volume is asked.
func (im *importer) whyOmit(o *dirtyInode, name string, value []byte) (kind string) {
	namespace, _, _ := strings.Cut(name, ".")
	needsRoot := namespace == "trusted" || namespace == "security"
	forbidden := namespace == "trusted" && im.options.NoTrustedXattrs || namespace == "security" && im.options.NoSecurityXattrs
	isACL := name == AccessACL || name == DefaultACL
	switch {
	case len(name) > MaxNameBytes || len(value) > MaxXattrBytes:
		return tarball.LargeXattrs
	case CheckXattrName(name) != nil || needsRoot && !im.options.Privileged || forbidden:
		return ForeignXattrs
	case namespace == "user" && !o.isFile() && !o.isDir(), isACL && o.kind() == syscall.S_IFLNK, name == DefaultACL && !o.isDir():
		return misplacedXattrs
	case name == CapabilityXattr && !isCapabilitySet(value):
		return tarball.MalformedXattrs
	case isACL:
		if _, err := acl.Decode(value); err != nil {
			return tarball.MalformedXattrs
		}
	}
	return ""
}

// isCapabilitySet reports whether Linux would let a value be set as a file's capabilities.
// With any other it could neither read them back, nor run the file.
func isCapabilitySet(value []byte) bool {
	const effectiveFlag = 1
	if len(value) < 4 {
		return false
	}
	revision := binary.LittleEndian.Uint32(value) &^ effectiveFlag
	return revision == 2<<24 && len(value) == 20 || revision == 3<<24 && len(value) == 24
}
