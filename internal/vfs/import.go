package vfs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/tarball"
)

// ImportOptions say who owns what Import loads.
type ImportOptions struct {
	// UID and GID own every entry, or if Privileged, only those directories that
	// the archive implies but does not list.
	UID, GID uint32
	// Privileged keeps owners, and the extended attributes that only root may set.
	Privileged bool
	// These are for a root that has given up some of its powers, as in a container. They leave
	// out device files, "trusted." attributes, and "security." attributes.
	NoDevices, NoTrustedXattrs, NoSecurityXattrs bool
}

const forbiddenDevices = "device files, which this process may not make"

// Imported says what Import loaded, and what it could not keep.
type Imported struct {
	Entries int64
	Omitted tarball.Omissions `json:",omitempty"`
	// DroppedXattrs repeats the count of ForeignXattrs, which is all that release 1.0.0 sends or reads.
	DroppedXattrs int64
}

// Import loads an uncompressed tar archive as the new directory dst. It is all or
// nothing: dst appears only once the archive has been read to its end without an
// error. Leading slashes are dropped from names, and ".." is refused.
func (v *Volume) Import(dst Entry, archive io.Reader, options ImportOptions) (Imported, error) {
	err := v.edit(func(e *edit) error {
		_, err := e.findVacant(dst, false)
		return err
	})
	if err != nil {
		return Imported{}, err
	}
	im := v.newImporter(options)
	staged := im.zones.owner
	if err = im.finish(tarball.Read(archive, &im.report.Omitted, im.load)); err == nil {
		err = v.editReplacing(func(e *edit) error { return e.admit(staged, dst) })
	}
	if err != nil {
		// If this fails too, the next Open clears up.
		_ = v.editFreeing(func(e *edit) error { return e.endTempZone(staged) })
		return Imported{}, err
	}
	if h, _, err := v.Lookup(dst); err == nil {
		v.rezoneTree(h)
		_ = h.Release()
	}
	return im.report, nil
}

// admit moves a staged tree to its entry, and spares the groups that it was to end with.
func (e *edit) admit(staged zone, dst Entry) error {
	t, err := e.findVacant(dst, false)
	if err != nil {
		return err
	}
	r, err := readZone(e.view, staged)
	if err != nil {
		return err
	}
	if err := e.move(staged.top(), t.entryAt, r); err != nil {
		return err
	}
	e.dropPrefixes([][]byte{staged.section(dependentSection)})
	_, err = e.add(t, r)
	return err
}

// An importer is one long edit of a temporary zone, where nothing else looks. So
// it takes no lock, and skips the log: a crash is meant to lose it. It commits
// after each entry, but writes the records of directories only now and then.
type importer struct {
	*edit
	options ImportOptions
	report  Imported
	loader  *content.Loader
	path    []*Handle // the directories above the latest entry, from the top down

	omittedDevices map[string]bool // by path
}

const (
	// maxOpenDirs bounds the directories whose records an importer has in memory.
	maxOpenDirs = 8
	// maxImportBatchBytes bounds the small chunks of one sparse file that wait for a commit.
	maxImportBatchBytes = 1 << 20
)

func (v *Volume) newImporter(options ImportOptions) *importer {
	z := v.newTempZone(importGroups)
	e := v.newEdit(v.engine.View(), v.engine.NewBatch())
	e.zones, e.batch.Unlogged = &zoneAllocator{owner: z}, true
	im := &importer{edit: e, options: options, omittedDevices: map[string]bool{}, loader: content.NewLoader(v.engine)}
	r := im.impliedDir()
	top := v.handles.unplaced(r.inodeOffset, r)
	v.handles.move(top, Entry{}, z)
	im.dirty[top], im.path = newDirtyInode(top, z.top(), r), []*Handle{top}
	return im
}

// impliedDir returns the record of a directory that is named only by what is in it.
func (im *importer) impliedDir() *record {
	return CreateSpec{Mode: syscall.S_IFDIR | 0o755, UID: im.options.UID, GID: im.options.GID}.record(im.now)
}

// step commits the changes so far, and takes a view that has them. Unless all is
// set, the records of directories stay in memory.
func (im *importer) step(all bool) error {
	all = all || len(im.dirty) > maxOpenDirs+len(im.path)
	due := func(o *dirtyInode) bool { return all || !o.isDir() }
	err := im.commit(due)
	maps.DeleteFunc(im.dirty, func(_ *Handle, o *dirtyInode) bool { return due(o) })
	err = cmp.Or(err, im.unviewed(im.volume.engine.MakeRoom))

	// A directory's handle must last for as long as its record is in memory. One use is enough.
	held, kept := im.toRelease, map[*Handle]bool{}
	im.toRelease = nil
	for _, h := range held {
		if im.dirty[h] != nil && !kept[h] {
			im.toRelease, kept[h] = append(im.toRelease, h), true
		} else {
			_ = h.Release()
		}
	}
	return err
}

// unviewed runs work that may have to free room, which a view would prevent, and
// then takes a new view.
func (im *importer) unviewed(work func() error) error {
	im.view.Close()
	defer func() { im.view = im.volume.engine.View() }()
	return work()
}

// catchUp takes a view that has every chunk so far.
func (im *importer) catchUp() error { return cmp.Or(im.unviewed(im.loader.Wait), im.step(false)) }

// finish makes all that is staged durable, so that a logged operation may refer to it.
func (im *importer) finish(err error) error {
	if err = cmp.Or(err, im.unviewed(im.loader.Wait)); err == nil {
		err = im.step(true)
	}
	im.batch.Discard()
	im.view.Close()
	for _, h := range slices.Concat(im.toRelease, im.path) {
		_ = h.Release()
	}
	if err != nil {
		return err
	}
	return im.volume.engine.Checkpoint()
}

// descend returns the directory with the given path, and creates what is missing
// of it. It follows no symlink, so no entry can land elsewhere.
func (im *importer) descend(names []string) (*Handle, error) {
	depth := 1
	for depth <= len(names) && depth < len(im.path) && im.path[depth].name == names[depth-1] {
		depth++
	}
	im.toRelease, im.path = append(im.toRelease, im.path[depth:]...), im.path[:depth]
	for _, name := range names[depth-1:] {
		if err := im.descendInto(name); err != nil {
			return nil, err
		}
	}
	return im.path[len(im.path)-1], nil
}

func (im *importer) descendInto(name string) error {
	t, err := im.findVacant(Entry{im.path[len(im.path)-1], name}, true)
	if err != nil {
		return err
	}
	if t.handle == nil {
		o, err := im.add(t, im.impliedDir())
		if err != nil {
			return err
		}
		putRecord(im.batch, o.at, o.record)
		t.handle = o.handle
	}
	if !t.handle.isDir {
		return fmt.Errorf("%q %w", name, errFileInTheWay)
	}
	im.volume.handles.retain(t.handle)
	im.path = append(im.path, t.handle)
	return im.step(false)
}

var (
	errDirInTheWay  = errors.New("a directory of that name is there already")
	errFileInTheWay = errors.New("is there already, and is not a directory")
)

// findEntry returns the entry with a path, which may be vacant. The top has none.
func (im *importer) findEntry(names []string) (editEntry, error) {
	if len(names) == 0 {
		return editEntry{}, errDirInTheWay
	}
	dir, err := im.descend(names[:len(names)-1])
	if err != nil {
		return editEntry{}, err
	}
	return im.findVacant(Entry{dir, names[len(names)-1]}, true)
}

// vacate makes way for an entry. As in tar, a later one replaces an earlier,
// unless that is a directory with something in it.
func (im *importer) vacate(t editEntry) error {
	if t.handle == nil {
		return nil
	}
	// The old chunks must be in before they are dropped, and gone before new ones come.
	if err := im.catchUp(); err != nil {
		return err
	}
	if t.handle.isDir {
		if err := im.step(true); err != nil { // Its record must be stored to be erased.
			return err
		}
	}
	t, err := im.findExisting(t.Entry)
	if err != nil {
		return err
	}
	if t.record.subtree.entries > 0 {
		return errDirInTheWay
	}
	return cmp.Or(im.unlink(t), im.step(false))
}

// checkImportedPath refuses a path that is too long before any directory is made for it.
func checkImportedPath(names []string) error {
	pathBytes := 0
	for _, name := range names {
		if len(name) > MaxNameBytes {
			return fmt.Errorf("%w: a name has %d bytes, and the limit is %d", syscall.ENAMETOOLONG, len(name), MaxNameBytes)
		}
		pathBytes += 1 + len(name)
	}
	if pathBytes > MaxPathBytes {
		return fmt.Errorf("%w: a path has %d bytes, and the limit is %d", syscall.ENAMETOOLONG, pathBytes, MaxPathBytes)
	}
	return nil
}

func (im *importer) load(m *tarball.Member) error {
	err := cmp.Or(checkImportedPath(m.Path), checkImportedPath(m.LinkTo))
	if err != nil {
		return err
	}
	if im.omitsDevice(m) {
		return nil
	}
	im.report.Entries++
	if m.LinkTo != nil {
		err = im.loadLink(m)
	} else {
		err = im.loadObject(m)
	}
	if err != nil {
		return err
	}
	return im.step(false)
}

// omitsDevice reports a member that is a forbidden device, or another name of one.
func (im *importer) omitsDevice(m *tarball.Member) bool {
	if !im.options.NoDevices {
		return false
	}
	kind, name := m.Mode&syscall.S_IFMT, path.Join(m.Path...)
	omitted := kind == syscall.S_IFBLK || kind == syscall.S_IFCHR && m.Device != 0 // Anyone may make a whiteout.
	if m.LinkTo != nil {
		omitted = im.omittedDevices[path.Join(m.LinkTo...)]
	}
	if omitted {
		im.omittedDevices[name] = true
		im.report.Omitted.Add(forbiddenDevices, name, "")
	} else {
		delete(im.omittedDevices, name)
	}
	return omitted
}

func (im *importer) loadLink(m *tarball.Member) error {
	// The file is about to move to a zone, with all its chunks.
	if err := im.catchUp(); err != nil {
		return err
	}
	source, err := im.findEntry(m.LinkTo)
	if err == nil && (source.handle == nil || source.handle.isDir) {
		err = errors.New("it links to no earlier file")
	}
	if err != nil {
		return err
	}
	im.volume.handles.retain(source.handle)
	defer im.releaseLater(source.handle)
	t, err := im.findEntry(m.Path)
	if err != nil || t.handle == source.handle {
		return err
	}
	if err := im.vacate(t); err != nil {
		return err
	}
	_, err = im.link(source.handle, t)
	return err
}

// owned returns what a member is to be, with the owner that it may have here.
func (im *importer) owned(m *tarball.Member) CreateSpec {
	spec := CreateSpec{Mode: m.Mode, UID: m.UID, GID: m.GID, Device: m.Device, Target: m.Target}
	if !im.options.Privileged || m.UID == tarball.NoID {
		spec.UID = im.options.UID
	}
	if !im.options.Privileged || m.GID == tarball.NoID {
		spec.GID = im.options.GID
	}
	if (spec.UID != m.UID || spec.GID != m.GID) && spec.Mode&syscall.S_IFMT != syscall.S_IFDIR {
		spec.Mode &^= syscall.S_ISUID | syscall.S_ISGID // They were meant for someone else.
	}
	return spec
}

func (im *importer) loadObject(m *tarball.Member) error {
	spec := im.owned(m)
	isSymlink := spec.Mode&syscall.S_IFMT == syscall.S_IFLNK
	if isSymlink && (spec.check() != nil || strings.Contains(spec.Target, "\x00")) {
		return fmt.Errorf("a symlink's target must be 1 to %d bytes without a NUL, and this has %d", maxTargetBytes, len(spec.Target))
	}
	r := spec.record(im.now)
	r.Mtime = m.Mtime
	if !m.Atime.IsZero() {
		r.Atime = m.Atime
	}
	place := im.placeLeaf
	if r.isDir() {
		place = im.placeDir
	}
	o, err := place(m, r)
	if err != nil {
		return err
	}
	return im.loadXattrs(o, m)
}

// placeDir creates a directory, or gives new attributes to one that is there.
func (im *importer) placeDir(m *tarball.Member, r *record) (*dirtyInode, error) {
	h, err := im.descend(m.Path)
	if errors.Is(err, errFileInTheWay) {
		h, err = im.replaceWithDir(m.Path)
	}
	if err != nil {
		return nil, err
	}
	o, err := im.modify(h)
	if err != nil {
		return nil, err
	}
	o.UID, o.GID, o.Atime, o.Mtime = r.UID, r.GID, r.Atime, r.Mtime
	return o, im.chmod(o, r.Mode) // An ACL from an earlier entry must follow the mode.
}

// replaceWithDir makes a directory in place of something else. If what is in the way
// lies further up the path, it stays, and is an error again.
func (im *importer) replaceWithDir(names []string) (*Handle, error) {
	t, err := im.findEntry(names)
	if err == nil {
		err = im.vacate(t)
	}
	if err != nil {
		return nil, err
	}
	return im.descend(names)
}

func (im *importer) placeLeaf(m *tarball.Member, r *record) (*dirtyInode, error) {
	t, err := im.findEntry(m.Path)
	if err == nil {
		err = im.vacate(t)
	}
	if err == nil && r.isFile() {
		err = im.loadData(m, r, t.entryAt)
	}
	if err != nil {
		return nil, err
	}
	return im.add(t, r)
}

func (im *importer) loadData(m *tarball.Member, r *record, at place) error {
	if err := r.checkRange(m.Size, 0); err != nil {
		return err
	}
	s := r.stream(at)
	m.AlignRegions(content.ChunkBytes)
	for _, region := range m.Regions {
		err := im.unviewed(func() error { return im.loader.Load(im.batch, s, m.Data, region.Start, region.End) })
		if err == nil && im.batch.Bytes() > maxImportBatchBytes {
			err = im.step(false)
		}
		if err != nil {
			return err
		}
	}
	r.Size, r.StoredBytes = m.Size, s.Stored
	return nil
}
