package vfs

import (
	"bytes"
	"syscall"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// A Subtree is an inode and everything beneath it, as one view of the engine has them. It is
// how other packages read whole trees without knowing the layout of keys:
//
//   - List and Child walk it in name order.
//   - Partitions cuts it into ranges that several cores can scan (partition.go).
//   - DiffNames, DiffChunks and DiffXattrs compare it with another (subtreediff.go).
//
// Its methods take no lock of the volume and make no handles, and any number of goroutines
// may call them. A Subtree is valid only while its view is open.
type Subtree struct {
	view   engine.View
	at     place // of the record
	zone   zone  // the zone that the entry points to, or "" if the entry holds the record
	record *record
}

// ReadSubtree is ReadSubtrees for one handle.
func (h *Handle) ReadSubtree(read func(top Subtree) error) error {
	return h.volume.ReadSubtrees([]*Handle{h}, func(tops []Subtree) error { return read(tops[0]) })
}

// ReadSubtrees calls read with the subtree of each handle, all in one view of the volume as it
// is now. It fails with ENOENT if a handle has been removed.
//
// read may take as long as it likes: no lock is held meanwhile, and the view keeps no more space
// from being freed than a clone of the volume would. The view is closed when read returns.
func (v *Volume) ReadSubtrees(handles []*Handle, read func(tops []Subtree) error) error {
	view, places, err := v.openLongView(handles)
	if err != nil {
		return err
	}
	defer view.Close()
	tops := make([]Subtree, len(places))
	for i, at := range places {
		if tops[i], err = readSubtree(view, at); err != nil {
			return err
		}
	}
	return read(tops)
}

// openLongView returns a view that includes the pending edit, and each handle's place in that view.
func (v *Volume) openLongView(handles []*Handle) (_ engine.View, places []place, _ error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.commitForReading(); err != nil {
		return engine.View{}, nil, err
	}
	for _, h := range handles {
		if h.removed() {
			return engine.View{}, nil, syscall.ENOENT
		}
		places = append(places, h.place())
	}
	return v.engine.LongView(), places, nil
}

func readSubtree(view engine.View, at place) (Subtree, error) {
	r, err := readRecord(view, at)
	return Subtree{view: view, at: at, record: r}, err
}

// View returns the view that the subtree is read from. The caller must not close it.
func (s Subtree) View() engine.View { return s.view }

// Attr returns the stored attributes of the top inode, which the caller must not change.
// The inode number is not stored, so it is zero.
func (s Subtree) Attr() *Attr { return &s.record.Attr }

// IsDir reports whether the top inode is a directory.
func (s Subtree) IsDir() bool { return s.record.isDir() }

// IsFile reports whether the top inode is a regular file.
func (s Subtree) IsFile() bool { return s.record.isFile() }

// Target returns the target of a symlink, and "" for any other inode.
func (s Subtree) Target() string { return s.record.target }

// Contents returns the stream of a regular file, to be read from View.
func (s Subtree) Contents() content.Stream { return *s.record.stream(s.at) }

// ZoneID identifies the zone that the subtree's entry points to. All names of a file with hard
// links give the same ID. It is "" if the entry is no pointer, and for a top that ReadSubtrees
// returned, which was not reached through an entry.
func (s Subtree) ZoneID() string { return string(s.zone) }

// Names returns how many entries lead to the top inode: the link count of a file with hard
// links, and otherwise 1.
func (s Subtree) Names() uint32 {
	if s.record.linked {
		return s.record.Links
	}
	return 1
}

// XattrListBytes returns the size of the list that listxattr would return: the name of each
// extended attribute, and a NUL after it. It reads nothing.
func (s Subtree) XattrListBytes() int { return s.record.xattrBytes }

// Xattrs reads all extended attributes of the top inode. It returns nil if there are none.
func (s Subtree) Xattrs() (map[string][]byte, error) {
	if s.record.xattrBytes == 0 {
		return nil, nil
	}
	xattrs := map[string][]byte{}
	prefix := s.at.xattrs()
	c := s.view.Cursor(engine.PrefixRange(prefix))
	for ok := c.First(); ok; ok = c.Next() {
		value, err := s.view.Read(c.Value(), nil)
		if err != nil {
			return nil, err
		}
		xattrs[string(bytes.TrimPrefix(c.Key(), prefix))] = value
	}
	return xattrs, c.Err()
}

// Child returns the subtree of one entry of a directory. If there is no such entry, the
// error satisfies IsMissing.
func (s Subtree) Child(name string) (Subtree, error) {
	child, err := readEntry(s.view, s.at.child(name))
	return child.subtree(s.view), err
}

// List calls each for the entries of a directory in byte order, until it returns false.
func (s Subtree) List(each func(name string, child Subtree) bool) error {
	return s.ListRange(engine.PrefixRange(s.at.children()), each)
}

// ListRange is List for the entries whose keys are in a range, which must lie under ChildPrefix.
func (s Subtree) ListRange(keys engine.Range, each func(name string, child Subtree) bool) error {
	c := s.view.Cursor(keys)
	for ok := c.First(); ok; ok = c.Next() {
		name, child, err := s.at.decodeChild(s.view, c.Key(), c.Value())
		if err != nil {
			return err
		}
		child.at = child.placeIn(s.at, name)
		if !each(name, child.subtree(s.view)) {
			return nil
		}
	}
	return c.Err()
}

func (r resolvedEntry) subtree(view engine.View) Subtree {
	return Subtree{view: view, at: r.at, zone: r.zone, record: r.record}
}
