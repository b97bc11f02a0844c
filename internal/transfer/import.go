package transfer

import (
	"io"
	"path"
	"syscall"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/tarball"
	"github.com/osierfs/osier/internal/vfs"
)

// ImportOptions say who owns what Import loads, and what it may not load.
type ImportOptions struct {
	// UID and GID own every entry. If Privileged is set they own only the directories that the
	// archive implies but does not list, and the members that have no owner.
	UID, GID uint32
	// Privileged keeps owners, and the extended attributes that only root may set.
	Privileged bool
	// These are for a root that has given up some of its powers, as in a container. They leave
	// out device files, "trusted." attributes, and "security." attributes.
	NoDevices, NoTrustedXattrs, NoSecurityXattrs bool
}

// forbiddenDevices is the kind of omission that NoDevices causes.
const forbiddenDevices = "device files, which this process may not make"

// Imported says what Import loaded, and what it could not keep.
type Imported struct {
	Entries int64
	Omitted tarball.Omissions `json:",omitempty"`
	// DroppedXattrs repeats the count of ForeignXattrs, which is the only omission that
	// release 1.0.0 sends or reads.
	DroppedXattrs int64
}

// Import loads an uncompressed tar archive as the new directory dst. It is all or
// nothing: dst appears only once the archive has been read to its end without an
// error. Leading slashes are dropped from names, and ".." is refused.
func Import(v *vfs.Volume, dst vfs.Entry, archive io.Reader, options ImportOptions) (Imported, error) {
	im := &importer{options: options, omittedDevices: map[string]bool{}}
	err := v.Build(dst, options.UID, options.GID, func(builder *vfs.Builder) error {
		im.builder = builder
		return tarball.Read(archive, &im.report.Omitted, im.load)
	})
	if err != nil {
		return Imported{}, err
	}
	return im.report, nil
}

// An importer feeds the members of one archive to a Builder.
type importer struct {
	builder *vfs.Builder
	options ImportOptions
	report  Imported
	// omittedDevices has the paths of the devices that were left out, so that hard links
	// to them are left out too.
	omittedDevices map[string]bool
}

// load adds one member to the tree, or to the report of what was left out.
func (im *importer) load(m *tarball.Member) error {
	if err := vfs.CheckPathLength(m.Path); err != nil {
		return err
	}
	if err := vfs.CheckPathLength(m.LinkTo); err != nil {
		return err
	}
	if im.omitDevice(m) {
		return nil
	}
	im.report.Entries++
	if m.LinkTo != nil {
		return im.builder.Link(m.LinkTo, m.Path)
	}
	return im.loadInode(m)
}

// omitDevice reports whether a member is a forbidden device or a hard link to one, and if so
// notes the omission.
func (im *importer) omitDevice(m *tarball.Member) bool {
	if !im.options.NoDevices {
		return false
	}
	kind := m.Mode & syscall.S_IFMT
	// The character device 0:0 is a whiteout, which anyone may make.
	omitted := kind == syscall.S_IFBLK || kind == syscall.S_IFCHR && m.Device != 0
	if m.LinkTo != nil {
		omitted = im.omittedDevices[path.Join(m.LinkTo...)]
	}
	name := path.Join(m.Path...)
	if omitted {
		im.omittedDevices[name] = true
		im.report.Omitted.Add(forbiddenDevices, name, "")
	} else {
		delete(im.omittedDevices, name) // This member replaces any device with its path.
	}
	return omitted
}

// loadInode adds a member that is not a hard link.
func (im *importer) loadInode(m *tarball.Member) error {
	spec := vfs.BuildSpec{CreateSpec: im.createSpec(m), Mtime: m.Mtime, Atime: m.Atime, Size: m.Size}
	if err := im.builder.Begin(m.Path, &spec); err != nil {
		return err
	}
	if m.Mode&syscall.S_IFMT == syscall.S_IFREG {
		m.AlignRegions(content.ChunkBytes)
		for _, region := range m.Regions {
			if err := im.builder.LoadData(m.Data, region.Start, region.End); err != nil {
				return err
			}
		}
	}
	if err := im.loadXattrs(m); err != nil {
		return err
	}
	return im.builder.End()
}

// createSpec describes a member, with the owner that the options allow it.
func (im *importer) createSpec(m *tarball.Member) vfs.CreateSpec {
	spec := vfs.CreateSpec{Mode: m.Mode, UID: m.UID, GID: m.GID, Device: m.Device, Target: m.Target}
	if !im.options.Privileged || m.UID == tarball.NoID {
		spec.UID = im.options.UID
	}
	if !im.options.Privileged || m.GID == tarball.NoID {
		spec.GID = im.options.GID
	}
	if (spec.UID != m.UID || spec.GID != m.GID) && spec.Mode&syscall.S_IFMT != syscall.S_IFDIR {
		// These bits were meant to grant the rights of the archive's owner, not the importer's.
		spec.Mode &^= syscall.S_ISUID | syscall.S_ISGID
	}
	return spec
}
