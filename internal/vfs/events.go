package vfs

import (
	"cmp"
	"errors"
	"syscall"
)

// MaxEvents is how many changed entries one replacement of a tree reports by name. Past that it reports
// as many changed directories, and then nothing more.
const MaxEvents = 1000

// An Event is a change that a program which watches a directory should hear of.
type Event struct {
	// Dir is the ID of the directory's handle. If the operation has removed that directory, the event
	// says how whatever now has its path differs from it.
	Dir uint64
	// Name is the entry that has changed, or "" for the directory itself.
	Name string
	Kind EventKind
	// OldType and NewType are the S_IFMT bits of the entry's mode before and after, or zero if it is absent.
	OldType, NewType uint32
	// Old is the ID of the handle that the entry had, or zero. A file with hard links gives zero.
	Old uint64
}

// An EventKind says how an entry has changed.
type EventKind uint8

const (
	// Replaced means that the entry has been created, deleted, or deleted and created again. The event's
	// types say which.
	Replaced EventKind = iota + 1
	// Modified means that a file has other contents or another mtime. For a directory itself, it stands for
	// changes to entries that are not reported by name.
	Modified
	// AttrsChanged means that only the permissions, the owner or the extended attributes differ.
	AttrsChanged
)

// AddCreated is AddEntry for a name that was free, and now leads to a directory.
func (s *Stale) AddCreated(e Entry) {
	s.AddEntry(e)
	s.Events = append(s.Events, Event{Dir: e.Dir.id, Name: e.Name, Kind: Replaced, NewType: syscall.S_IFDIR})
}

// reportRemoval adds the event for an entry that the edit removes.
func (e *edit) reportRemoval(old editEntry) {
	e.stale.Events = append(e.stale.Events, Event{Dir: old.Dir.id, Name: old.Name, Kind: Replaced, OldType: old.record.kind()})
}

// reportClone adds the events for an entry, vacant or not, that becomes a clone of the inode at from.
func (e *edit) reportClone(to editEntry, from place, r *record) {
	if !e.volume.mayBeWatched() || to.Dir.inSnapshot {
		return
	}
	before, after := to.subtree(e.view), Subtree{view: e.view, at: from, record: r}
	kind := Replaced // Unlike a restore, a clone does not keep a directory that it replaces.
	if !after.IsDir() {
		kind = changeBetween(before, after)
	}
	c := &comparison{edit: e}
	c.add(to.Entry, kind, before, after)
	c.enqueue(to.Entry, before, after)
	c.run()
}

// reportRestore adds the events for a directory that becomes a clone of source.
func (e *edit) reportRestore(dir *dirtyInode, source resolvedEntry) {
	if !e.volume.mayBeWatched() {
		return
	}
	before, after := Subtree{view: e.view, at: dir.at, record: dir.record}, source.subtree(e.view)
	c := &comparison{edit: e, kept: []dirPair{{dir.handle, before, after}}}
	c.add(Entry{Dir: dir.handle}, changeBetween(before, after), before, after)
	c.run()
}

// mayBeWatched reports whether the volume is mounted. If it is not, comparing trees would be wasted.
func (v *Volume) mayBeWatched() bool { return v.readAhead.callerCaches.Load() }

// A comparison finds the events for a tree that an edit replaces. The edit's view has both the old tree and
// the source of the new one. Only a directory with a handle can be watched, so no other is entered, and
// whatever the trees share is skipped. Directories are compared from the top down, level by level, so the
// limit on events falls on the deepest.
type comparison struct {
	edit *edit
	// kept and deleted are the directories that wait to be compared. Those whose path still leads to a
	// directory go first.
	kept, deleted []dirPair
	events        []Event
}

// A dirPair is a directory, and what takes its place. If no directory does, after has no record.
type dirPair struct {
	handle        *Handle
	before, after Subtree
}

// run compares the directories that wait, and gives the events to the edit. Damage in the old tree must not
// keep the user from replacing that tree, so an error only makes the events less exact.
func (c *comparison) run() {
	stale := &c.edit.stale
	stale.ReplacesTree = stale.ReplacesTree || len(c.kept)+len(c.deleted) > 0
	for len(c.kept)+len(c.deleted) > 0 && len(c.events) < 2*MaxEvents {
		queue := &c.kept
		if len(c.kept) == 0 {
			queue = &c.deleted
		}
		dir := (*queue)[0]
		*queue = (*queue)[1:]
		c.directory(dir)
	}
	stale.Events = append(stale.Events, c.events...)
}

// errTooManyEvents ends the comparison of a directory at its first change past MaxEvents.
var errTooManyEvents = errors.New("too many events")

// add adds an event, unless kind is zero. A side that lacks the entry has no record.
func (c *comparison) add(entry Entry, kind EventKind, before, after Subtree) {
	if kind == 0 {
		return
	}
	event := Event{Dir: entry.Dir.id, Name: entry.Name, Kind: kind, OldType: typeOf(before), NewType: typeOf(after)}
	if old := c.edit.volume.handles.peek(entry); old != nil {
		event.Old = old.id
	}
	c.events = append(c.events, event)
}

// enqueue has a subdirectory compared later, if it has a handle.
func (c *comparison) enqueue(entry Entry, before, after Subtree) {
	if typeOf(before) != syscall.S_IFDIR {
		return
	}
	switch h := c.edit.releaseLater(c.edit.volume.handles.findDir(entry)); {
	case h == nil:
	case typeOf(after) == syscall.S_IFDIR:
		c.kept = append(c.kept, dirPair{h, before, after})
	default:
		c.deleted = append(c.deleted, dirPair{handle: h, before: before})
	}
}

// directory adds an event for each changed entry of a directory. If it cannot, it adds one for the directory.
func (c *comparison) directory(dir dirPair) {
	var last string
	err := dir.eachCandidate(func(name string) error {
		last = name
		before, after, err := dir.children(name)
		if err != nil {
			return err
		}
		entry := Entry{dir.handle, name}
		c.enqueue(entry, before, after)
		kind := changeBetween(before, after)
		if kind != 0 && len(c.events) >= MaxEvents {
			return errTooManyEvents
		}
		c.add(entry, kind, before, after)
		return nil
	})
	if err == nil {
		return
	}
	c.add(Entry{Dir: dir.handle}, Modified, dir.before, dir.after)
	// There may be any number of candidates left, but only the subdirectories with handles still matter.
	for _, name := range c.edit.volume.handles.subdirNames(dir.handle) {
		if name <= last {
			continue
		}
		if before, after, err := dir.children(name); err == nil {
			c.enqueue(Entry{dir.handle, name}, before, after)
		}
	}
}

// eachCandidate visits, in byte order, the names at or beneath which the two sides may differ.
func (d dirPair) eachCandidate(visit func(name string) error) (err error) {
	if d.after.record == nil {
		listErr := d.before.List(func(name string, _ Subtree) bool {
			err = visit(name)
			return err == nil
		})
		return cmp.Or(err, listErr)
	}
	names := d.before.DiffNames(d.after)
	for err == nil && names.Next() {
		err = visit(names.Name())
	}
	return cmp.Or(err, names.Err())
}

// children returns what a name leads to on each side.
func (d dirPair) children(name string) (before, after Subtree, _ error) {
	before, beforeErr := childIfAny(d.before, name)
	after, afterErr := childIfAny(d.after, name)
	return before, after, cmp.Or(beforeErr, afterErr)
}

// childIfAny is Subtree.Child, but gives a missing entry as a subtree without a record.
func childIfAny(dir Subtree, name string) (Subtree, error) {
	if dir.record == nil {
		return Subtree{}, nil
	}
	child, err := dir.Child(name)
	if IsMissing(err) {
		return Subtree{}, nil
	}
	return child, err
}

func typeOf(s Subtree) uint32 {
	if s.record == nil {
		return 0
	}
	return s.record.kind()
}

// changeBetween returns how one inode differs from another, or zero if a watcher would not care. Inode numbers,
// link counts, atime and ctime do not count, and nor does a directory's mtime. No contents are read, so the same
// bytes count as a change if they are stored apart. So do contents that cannot be compared.
func changeBetween(before, after Subtree) EventKind {
	if typeOf(before) != typeOf(after) {
		return Replaced
	}
	a, b := before.record, after.record
	if a == nil {
		return 0
	}
	if !a.isDir() && (a.Size != b.Size || !a.Mtime.Equal(b.Mtime) || a.target != b.target || a.Device != b.Device) {
		return Modified
	}
	if a.StoredBytes+b.StoredBytes > 0 {
		if chunks := before.DiffChunks(after); chunks.Seek(nil) || chunks.Err() != nil {
			return Modified
		}
	}
	if a.Mode != b.Mode || a.UID != b.UID || a.GID != b.GID || a.xattrBytes != b.xattrBytes {
		return AttrsChanged
	}
	if a.xattrBytes > 0 {
		if xattrs := before.DiffXattrs(after); xattrs.Seek(nil) || xattrs.Err() != nil {
			return AttrsChanged
		}
	}
	return 0
}

// subdirNames returns the names of a directory's subdirectories that have handles.
func (t *handleTable) subdirNames(dir *Handle) (names []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for child := dir.firstChild; child != nil; child = child.next {
		if child.isDir {
			names = append(names, child.name)
		}
	}
	return names
}
