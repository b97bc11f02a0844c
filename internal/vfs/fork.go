package vfs

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

// A Fork is a clone of a directory that remembers its origin, and has a base: a hidden, read-only clone of
// what the origin held at that moment. Removing the fork in any way removes the base in the same batch.
//
// It is stored as two tags, so that the rename of either directory finds it. The forkTag on the fork has
//
//	nanoseconds since 1970 | lifetime | the base's name | the origin's path
//
// The originTag on the origin has the base's name for its ID, and the fork's path for its value.
type Fork struct {
	// Path and Origin are from the root, and follow renames. If the origin is removed, Origin stays as it was.
	Path, Origin string
	Time         time.Time
	Lifetime     Lifetime
	base         string // its name among the bases
}

// A Lifetime says what is to become of a fork once the work in it has ended. This package never acts on it,
// but makes a fork Lasting when it is renamed.
type Lifetime uint8

// The numbers of the lifetimes are stored.
const (
	Lasting       Lifetime = iota // it stays until it is removed
	KeptIfChanged                 // it goes unless it differs from its base
	Temporary                     // it goes
)

// ErrNotFork reports a directory that was expected to be a fork.
var ErrNotFork = errors.New("it is not a fork")

func (f Fork) tags() (onFork, onOrigin Tag) {
	value := append(binary.AppendVarint(nil, f.Time.UnixNano()), byte(f.Lifetime))
	value = append(wire.AppendBytes(value, []byte(f.base)), f.Origin...)
	return Tag{Path: f.Path, Kind: forkTag, Value: value}, Tag{Path: f.Origin, Kind: originTag, Value: []byte(f.Path), id: f.base}
}

func decodeFork(path string, value []byte) (Fork, error) {
	in := wire.NewReader(value)
	f := Fork{Path: path, Time: time.Unix(0, in.Varint())}
	f.Lifetime = Lifetime(in.Bounded(int(Temporary)))
	f.base = string(in.Bytes())
	f.Origin = string(in.Rest())
	if in.Finish() != nil {
		return Fork{}, errBadTag
	}
	return f, nil
}

func readFork(view engine.View, path string) (Fork, error) {
	value, err := readTag(view, forkTag, path)
	switch {
	case err != nil:
		return Fork{}, err
	case value == nil:
		return Fork{}, ErrNotFork
	}
	return decodeFork(path, value)
}

func readForks(view engine.View) (forks []Fork, _ error) {
	tags, err := readTags(view, forkTag, ".")
	if err != nil {
		return nil, err
	}
	for _, t := range tags {
		f, err := decodeFork(t.Path, t.Value)
		if err != nil {
			return nil, err
		}
		forks = append(forks, f)
	}
	return forks, nil
}

func (e *edit) putFork(f Fork) {
	onFork, onOrigin := f.tags()
	e.putTag(onFork)
	e.putTag(onOrigin)
}

func (e *edit) deleteFork(f Fork) {
	onFork, onOrigin := f.tags()
	e.deleteTag(onFork)
	e.deleteTag(onOrigin)
}

// randomName returns a name that is short enough to type.
func randomName(chars int) string { return strings.ToLower(rand.Text()[:chars]) }

// Fork makes dst, which must not exist, a fork of the directory src. It costs two clones. If dst is
// the zero Entry, the fork gets a new name in the area for forks.
func (v *Volume) Fork(src *Handle, dst Entry, lifetime Lifetime) (f Fork, _ Stale, _ error) {
	stale, err := staleAfter(v.edit, func(e *edit) (err error) {
		f = Fork{Time: e.now, Lifetime: lifetime}
		if f.Origin, err = src.dirPath(); err != nil {
			return err
		}
		if err := e.openForkArea(dst); err != nil {
			return err
		}
		// The base comes first, since the fork may lie within its origin.
		if f.base, err = e.makeBase(src); err != nil {
			return err
		}
		if dst.Dir == nil {
			if dst, err = e.vacantForkEntry(); err != nil {
				return err
			}
		}
		if err := e.cloneTo(src, dst, false); err != nil {
			return err
		}
		f.Path, _ = dst.reachablePath()
		e.putFork(f)
		return nil
	})
	return f, stale, err
}

// makeBase clones a directory among the bases, and returns its name there.
func (e *edit) makeBase(dir *Handle) (string, error) {
	const nameChars = 16 // 80 random bits
	name := randomName(nameChars)
	defer e.allowSnapshotChanges()()
	return name, e.cloneTo(dir, Entry{e.volume.bases, name}, false)
}

func (e *edit) removeBase(f Fork) error {
	defer e.allowSnapshotChanges()()
	base, err := e.find(Entry{e.volume.bases, f.base})
	if err != nil || base.handle == nil {
		return err
	}
	return e.unlink(base)
}

// allowSnapshotChanges waives the rule that snapshots and bases are read-only, until its result is called.
func (e *edit) allowSnapshotChanges() (end func()) {
	before := e.mayChangeSnapshots
	e.mayChangeSnapshots = true
	return func() { e.mayChangeSnapshots = before }
}

// endForks ends the forks in a tree that is being removed or replaced, and removes their bases. A fork
// at dir itself is spared, unless includeTop is set.
func (e *edit) endForks(dir string, includeTop bool) error {
	tags, err := e.tagsIn(dir, forkTag)
	if err != nil {
		return err
	}
	for _, t := range tags {
		if t.Path == dir && !includeTop {
			continue
		}
		f, err := decodeFork(t.Path, t.Value)
		if err != nil {
			return err
		}
		e.deleteFork(f)
		if err := e.removeBase(f); err != nil {
			return err
		}
	}
	return nil
}

// collectForks adds to forks each one that is in the tree at dir, or whose origin is.
func (e *edit) collectForks(dir string, forks map[string]Fork) error {
	tags, err := e.tagsIn(dir, forkTag, originTag)
	if err != nil {
		return err
	}
	view := e.view.After(e.batch)
	for _, t := range tags {
		path := t.Path
		if t.Kind == originTag {
			path = string(t.Value)
		}
		if forks[path], err = readFork(view, path); err != nil {
			return err
		}
	}
	return nil
}

// Forks returns every fork, oldest first.
func (v *Volume) Forks() (forks []Fork, err error) {
	err = v.withView(func(view engine.View) error {
		forks, err = readForks(view)
		return err
	})
	slices.SortStableFunc(forks, func(a, b Fork) int { return a.Time.Compare(b.Time) })
	return forks, err
}

// FindFork returns the fork whose top is dir, or ErrNotFork.
func (v *Volume) FindFork(dir *Handle) (f Fork, err error) {
	err = v.withView(func(view engine.View) error {
		f, err = dir.fork(view)
		return err
	})
	return f, err
}

// fork is FindFork for a caller that holds Volume.mu.
func (h *Handle) fork(view engine.View) (Fork, error) {
	path, err := h.dirPath()
	if err != nil {
		return Fork{}, err
	}
	return readFork(view, path)
}

// OpenBase returns the base of the fork whose top is dir. It is read-only, and must be released.
func (v *Volume) OpenBase(dir *Handle) (*Handle, error) {
	f, err := v.FindFork(dir)
	if err != nil {
		return nil, err
	}
	base, _, err := v.Lookup(Entry{v.bases, f.base})
	return base, err
}

// SetLifetime changes the lifetime of the fork whose top is dir. A full store does not refuse it, since
// that is how a fork with work in it is kept.
func (v *Volume) SetLifetime(dir *Handle, lifetime Lifetime) error {
	return v.editFreeing(func(e *edit) error {
		f, err := dir.fork(e.view)
		if err == nil {
			f.Lifetime = lifetime
			e.putFork(f)
		}
		return err
	})
}

// ResetBase makes the base of the fork whose top is dir a clone of what the fork holds now.
func (v *Volume) ResetBase(dir *Handle) error {
	return v.editReplacing(func(e *edit) error {
		f, err := dir.fork(e.view)
		if err != nil {
			return err
		}
		e.deleteFork(f)
		if err := e.removeBase(f); err != nil {
			return err
		}
		if f.base, err = e.makeBase(dir); err != nil {
			return err
		}
		e.putFork(f)
		return nil
	})
}

// RemoveFork removes the fork whose top is dir, wherever that is by now.
func (v *Volume) RemoveFork(dir *Handle) (Stale, error) {
	return staleAfter(v.editFreeing, func(e *edit) error {
		if _, err := dir.fork(e.view); err != nil {
			return err
		}
		if dir.parent == nil {
			return syscall.EINVAL // Only damage could put a fork's tag on a permanent directory.
		}
		old, err := e.findExisting(dir.entry())
		if err != nil {
			return err
		}
		e.stale.AddEntry(old.Entry)
		e.reportRemoval(old)
		return e.unlink(old)
	})
}
