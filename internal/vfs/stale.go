package vfs

// Stale lists all that an operation has changed, so that a caller that keeps a cache, such as a mount,
// can invalidate it. Handles are given by their IDs.
type Stale struct {
	// Attrs has each handle whose attributes have changed, and each directory whose listing has.
	Attrs []uint64
	// Entries has, by directory, the names that no longer lead to the inode that they did.
	Entries map[uint64][]string
	// Trees has those of the entries that were directories, and were removed while in use.
	Trees []RemovedTree

	// Events has what watchers should hear. The events of one directory are next to each other.
	Events []Event
	// ReplacesTree is set if a directory has been given other contents, and not merely removed.
	ReplacesTree bool
}

// A RemovedTree is a directory that has lost its name along with all that it held.
type RemovedTree struct {
	Top    *Handle // It has no use added, so it may have been released.
	Parent uint64
	Bytes  uint64 // in the files beneath it
}

// AddEntry notes a name that has been made, replaced or removed.
func (s *Stale) AddEntry(e Entry) {
	if s.Entries == nil {
		s.Entries = map[uint64][]string{}
	}
	if s.Entries[e.Dir.id] == nil {
		s.Attrs = append(s.Attrs, e.Dir.id)
	}
	s.Entries[e.Dir.id] = append(s.Entries[e.Dir.id], e.Name)
}

// addRemoved notes that h, which is in use and has the record r, is being removed from its directory.
func (s *Stale) addRemoved(h *Handle, r *record) {
	s.Attrs = append(s.Attrs, h.id)
	if r.isDir() {
		s.Trees = append(s.Trees, RemovedTree{Top: h, Parent: h.parent.id, Bytes: r.subtree.bytes})
	}
}

// staleAfter runs an operation, and returns what it made stale. run is Volume.edit, editReplacing
// or editFreeing.
func staleAfter(run func(func(*edit) error) error, operation func(e *edit) error) (Stale, error) {
	stale := &Stale{}
	err := run(func(e *edit) error {
		stale = &e.stale // A pointer, since the commit adds to it after the operation has returned.
		return operation(e)
	})
	if err != nil {
		return Stale{}, err
	}
	return *stale, nil
}
