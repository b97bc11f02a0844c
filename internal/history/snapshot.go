package history

import (
	"cmp"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// A Kind says what took a snapshot. The numbers are stored.
type Kind byte

// The kinds of snapshot.
const (
	Manual    Kind = iota // A person took it. It has no tag.
	Automatic             // A schedule took it, and will delete it.
	Kept                  // An undo took it, of what it replaced.
)

func (k Kind) String() string {
	switch k {
	case Automatic:
		return "auto"
	case Kept:
		return "undo"
	}
	return "manual"
}

// encodeSnapshotTag returns the value of a SnapshotTag:
//
//	kind | the schedule that took it, or the zero schedule
func encodeSnapshotTag(kind Kind, schedule storedSchedule) []byte {
	return append([]byte{byte(kind)}, schedule.encode()...)
}

// decodeSnapshotTag takes a tag that it cannot read for none, so that its snapshot is left alone.
func decodeSnapshotTag(tag []byte) (Kind, storedSchedule) {
	if len(tag) == 0 || Kind(tag[0]) > Kept {
		return Manual, storedSchedule{}
	}
	schedule, err := decodeSchedule(tag[1:])
	if err != nil {
		return Manual, storedSchedule{}
	}
	return Kind(tag[0]), schedule
}

// A Snapshot is a snapshot with its kind.
type Snapshot struct {
	vfs.Snapshot
	Kind Kind

	sourceInode uint64         // 0 if the snapshot's top cannot be read
	schedule    storedSchedule // as it was when it took the snapshot
}

// A Catalog is some of a volume's snapshots, oldest first.
type Catalog []Snapshot

// ReadCatalog describes the snapshots that list returns, which is [vfs.Volume.Snapshots] or a
// filter of that. With an error it returns as much as it has found out.
func ReadCatalog(v *vfs.Volume, list func() ([]vfs.Snapshot, error)) (Catalog, error) {
	snapshots, listErr := list()
	tags, tagsErr := v.Tags(vfs.SnapshotTag)
	tagAt := map[string][]byte{}
	for _, tag := range tags {
		tagAt[tag.Path] = tag.Value
	}
	var catalog Catalog
	for _, s := range snapshots {
		// A damaged snapshot must not stand in the way of the others. Whatever reads it gets the error.
		inode, inodeErr := v.SourceInode(s)
		if !vfs.IsMissing(inodeErr) { // Otherwise it has just been deleted.
			kind, schedule := decodeSnapshotTag(tagAt[s.Path()])
			catalog = append(catalog, Snapshot{Snapshot: s, Kind: kind, sourceInode: inode, schedule: schedule})
		}
	}
	return catalog, cmp.Or(listErr, tagsErr)
}

// of returns the snapshots of the directory with a path and an inode number. The number is 0 if
// there is no directory at the path now.
//
// A directory takes its snapshots along when it is renamed. One that was made at its path, as after
// "rm -rf" or "clone --force", also has those of the directories that were there before it. But it
// does not have those of a directory that is known to have moved elsewhere.
func (c Catalog) of(path string, inode uint64) Catalog {
	lastSeenAt := map[uint64]string{}
	cameFromElsewhere := false
	for _, s := range c {
		lastSeenAt[s.sourceInode] = s.Source
		if s.isOf(inode) && s.Source != path {
			cameFromElsewhere = true
		}
	}
	return c.where(func(s Snapshot) bool {
		return s.isOf(inode) || s.Source == path && !cameFromElsewhere && (s.sourceInode == 0 || lastSeenAt[s.sourceInode] == path)
	})
}

func (s Snapshot) isOf(inode uint64) bool { return inode != 0 && s.sourceInode == inode }

func (c Catalog) where(keep func(Snapshot) bool) Catalog {
	return slices.DeleteFunc(slices.Clone(c), func(s Snapshot) bool { return !keep(s) })
}

// open returns the handle at a clean path from the root, which the caller must release. It follows no
// symlink, so that the result is at that very path. If there is nothing there, the error
// satisfies [vfs.IsMissing].
func open(v *vfs.Volume, path string) (*vfs.Handle, error) {
	h := v.Root()
	h.Retain() // The root always has a use.
	if path == "." {
		return h, nil
	}
	for name := range strings.SplitSeq(path, "/") {
		child, err := lookUp(v, h, name)
		release(h)
		if err != nil {
			return nil, err
		}
		h = child
	}
	return h, nil
}

func lookUp(v *vfs.Volume, dir *vfs.Handle, name string) (*vfs.Handle, error) {
	if !dir.IsDir() {
		return nil, syscall.ENOENT
	}
	h, _, err := v.Lookup(vfs.Entry{Dir: dir, Name: name})
	return h, err
}

// openIn is open for a path from the top of a snapshot. The error also satisfies [vfs.IsMissing] if
// the snapshot has been deleted, even if another has its name by now.
func (s Snapshot) openIn(v *vfs.Volume, path string) (*vfs.Handle, error) {
	full := s.Path()
	if path != "." {
		full += "/" + path
	}
	h, err := open(v, full)
	if err != nil {
		return nil, err
	}
	if err := s.checkExists(v); err != nil {
		release(h)
		return nil, err
	}
	return h, nil
}

// checkExists returns ENOENT unless the snapshot's name still stands for this snapshot.
func (s Snapshot) checkExists(v *vfs.Volume) error {
	now, err := v.FindSnapshot(s.Name)
	if err == nil && !now.Time.Equal(s.Time) {
		return syscall.ENOENT
	}
	return err
}

// release gives up a handle, which may be nil. If that fails to erase a removed inode, the next Open
// of the store does it.
func release(h *vfs.Handle) {
	if h != nil {
		_ = h.Release()
	}
}
