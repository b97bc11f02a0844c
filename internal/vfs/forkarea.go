package vfs

import (
	"fmt"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// The area for forks is where a fork goes if it is given no path. It is an ordinary directory in all but its
// entry: like the snapshots, it is not listed in the root nor cloned with it, so the root can be forked too.
// A volume has neither the area nor the directory of bases until its first fork.

// usualForksName is the area's name, unless the root had an entry of that name first.
const usualForksName = ".forks"

// forksNameKey is the key whose value is the area's name.
func forksNameKey() []byte { return forkZone.section(nameSection) }

// ForksName returns the name in the root of the area for forks, or "" if the volume has never had a fork.
func (v *Volume) ForksName() string {
	if name := v.forksName.Load(); name != nil {
		return *name
	}
	return ""
}

// loadForkArea reads the name and the base of the area, if there is one.
func (v *Volume) loadForkArea(view engine.View) error {
	if !v.engine.Format().Has(engine.FeatureForks) {
		return nil
	}
	value, err := view.Get(forksNameKey())
	if err != nil || value == nil {
		return err
	}
	name, err := view.Read(value, nil)
	if err != nil {
		return err
	}
	r, err := readZone(view, forkZone)
	if err != nil {
		return err
	}
	v.forks.base = forksInode + r.inodeShift
	v.forksName.Store(new(string(name)))
	return nil
}

// openForkArea makes the area and the directory of bases if they are missing. dst is an entry
// that the edit is about to make, and whose name the area therefore cannot have.
func (e *edit) openForkArea(dst Entry) error {
	v := e.volume
	if v.ForksName() != "" {
		return nil
	}
	name := usualForksName
	for n := 2; ; n++ {
		_, err := readEntry(e.view, v.root.place().descend(name))
		if IsMissing(err) && dst != (Entry{v.root, name}) {
			break
		}
		if err != nil && !IsMissing(err) {
			return err
		}
		name = fmt.Sprintf("%s-%d", usualForksName, n)
	}
	e.batch.Needs(engine.FeatureForks)
	e.batch.Put(forksNameKey(), []byte(name))
	for _, top := range []*Handle{v.forks, v.bases} {
		// A fork lacks the parents of its origin, whose modes may have kept other users out.
		r := topRecord(0o700, e.now)
		putRecord(e.batch, top.place(), r)
		e.markDirty(newDirtyInode(top, top.place(), r))
	}
	e.stale.AddEntry(Entry{v.root, name})
	v.forksName.Store(&name) // The rest of the edit needs paths in the area.
	e.madeForkArea = true
	return nil
}

// vacantForkEntry makes up a name in the area.
func (e *edit) vacantForkEntry() (Entry, error) {
	const nameChars = 6
	for {
		entry := Entry{e.volume.forks, randomName(nameChars)}
		if _, err := e.findVacant(entry, false); err != syscall.EEXIST { //nolint:errorlint // A wrapped errno is about the store.
			return entry, err
		}
	}
}
