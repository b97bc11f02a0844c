package vfs

import (
	"bytes"
	"errors"
	"slices"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// A Tag is a small value that belongs to a directory, and not to what the directory holds. It follows
// renames, ends with the directory, outlasts a restore, and is not cloned.
//
// Tags are stored apart from all zones, under the directory's path from the root:
//
//	g | kind | each name, and a slash | 00 | id
//
// So the tags of one kind are found without a walk, and so are those in one tree.
type Tag struct {
	Path  string
	Kind  TagKind
	Value []byte
	id    string // tells apart several tags of a kind on one directory
}

// A TagKind says what a tag is for. The numbers are stored.
type TagKind byte

// The values of the exported kinds mean nothing to this package.
const (
	ScheduleTag TagKind = 'a' // the directory's schedule of automatic snapshots
	SnapshotTag TagKind = 's' // on a snapshot: why it was taken
	UndoTag     TagKind = 'u' // how far back the directory has been taken

	quotaTag  TagKind = 'q' // quota.go
	forkTag   TagKind = 'f' // fork.go
	originTag TagKind = 'o' // fork.go
)

// plainTagKinds are those whose values name no other directory.
var plainTagKinds = []TagKind{ScheduleTag, SnapshotTag, UndoTag, quotaTag}

const tagGroup = "g"

var errBadTag = errors.New("a directory's tag is malformed")

// tagPrefix returns the prefix of the keys of one kind of tag, on a directory and beneath it.
func tagPrefix(kind TagKind, path string) []byte {
	prefix := append([]byte(tagGroup), byte(kind))
	if path == "." {
		return prefix
	}
	return append(append(prefix, path...), '/')
}

func (t Tag) key() []byte { return append(append(tagPrefix(t.Kind, t.Path), 0), t.id...) }

// readTags returns the tags of a kind on a directory and beneath it. For the root that is all of them.
func readTags(view engine.View, kind TagKind, dir string) (tags []Tag, _ error) {
	c := view.Cursor(engine.PrefixRange(tagPrefix(kind, dir)))
	for ok := c.First(); ok; ok = c.Next() {
		path, id, found := bytes.Cut(c.Key()[len(tagPrefix(kind, ".")):], []byte{0})
		if !found {
			return nil, errBadTag
		}
		value, err := view.Read(c.Value(), nil)
		if err != nil {
			return nil, err
		}
		t := Tag{Path: ".", Kind: kind, Value: append([]byte{}, value...), id: string(id)}
		if len(path) > 0 {
			t.Path = string(path[:len(path)-1])
		}
		tags = append(tags, t)
	}
	return tags, c.Err()
}

// readTag returns the value of a directory's tag, or nil if it has none.
func readTag(view engine.View, kind TagKind, path string) ([]byte, error) {
	value, err := view.Get(Tag{Path: path, Kind: kind}.key())
	if err != nil || value == nil {
		return nil, err
	}
	data, err := view.Read(value, nil)
	return append([]byte{}, data...), err
}

// Tags returns every tag of a kind.
func (v *Volume) Tags(kind TagKind) (tags []Tag, err error) {
	err = v.withView(func(view engine.View) error {
		tags, err = readTags(view, kind, ".")
		return err
	})
	return tags, err
}

// Tag returns the value of a directory's tag, or nil if it has none.
func (h *Handle) Tag(kind TagKind) (value []byte, _ error) {
	err := h.volume.withView(func(view engine.View) error {
		path, err := h.dirPath()
		if err == nil {
			value, err = readTag(view, kind, path)
		}
		return err
	})
	return value, err
}

// SetTag sets a directory's tag, or removes it if value is nil.
func (h *Handle) SetTag(kind TagKind, value []byte) error {
	return h.volume.editFreeing(func(e *edit) error { // A full store must let a schedule be ended, or a quota be set.
		path, err := h.dirPath()
		if err == nil {
			e.setTag(path, kind, value)
		}
		return err
	})
}

// dirPath returns the path of a directory that can have tags. The caller holds Volume.mu.
func (h *Handle) dirPath() (string, error) {
	if !h.isDir {
		return "", syscall.ENOTDIR
	}
	path, reachable := h.reachablePath()
	if !reachable {
		return "", syscall.ENOENT
	}
	return path, nil
}

func (e *edit) setTag(path string, kind TagKind, value []byte) {
	t := Tag{Path: path, Kind: kind, Value: value}
	if value == nil {
		e.deleteTag(t)
	} else {
		e.putTag(t)
	}
}

func (e *edit) putTag(t Tag) {
	e.batch.Needs(engine.FeatureTags)
	e.batch.Put(t.key(), t.Value)
	if t.Kind == quotaTag {
		e.afterCommit(func() { e.volume.quotas[t.Path] = newQuota(t.Value) })
	}
}

func (e *edit) deleteTag(t Tag) {
	e.batch.Delete(t.key(), fewFreedBytes)
	if t.Kind == quotaTag {
		e.afterCommit(func() { delete(e.volume.quotas, t.Path) })
	}
}

// hasTags reports whether the edit has any tags to look after. A store that never had one pays nothing for them.
func (e *edit) hasTags() bool { return e.volume.engine.Format().Has(engine.FeatureTags) }

// tagsIn returns the tags of some kinds in the tree at dir, with the edit's changes so far.
func (e *edit) tagsIn(dir string, kinds ...TagKind) (all []Tag, _ error) {
	view := e.view.After(e.batch)
	for _, kind := range kinds {
		tags, err := readTags(view, kind, dir)
		if err != nil {
			return nil, err
		}
		all = append(all, tags...)
	}
	return slices.DeleteFunc(all, func(t Tag) bool { return !e.volume.InTree(t.Path, dir) }), nil
}

// dropTags ends the tags in the tree of an entry that is being removed.
func (e *edit) dropTags(old editEntry) error {
	if !old.record.isDir() || !e.hasTags() {
		return nil
	}
	dir, reachable := old.reachablePath()
	if !reachable {
		return nil
	}
	tags, err := e.tagsIn(dir, plainTagKinds...)
	if err != nil {
		return err
	}
	for _, t := range tags {
		e.deleteTag(t)
	}
	return e.endForks(dir, true)
}

// dropOrphanedTags ends the tags whose directories are missing from a tree that has been replaced. The batch has
// the whole new tree.
func (e *edit) dropOrphanedTags(dir string) error {
	tags, err := e.tagsIn(dir, plainTagKinds...)
	if err != nil {
		return err
	}
	view := e.view.After(e.batch)
	for _, t := range tags {
		if _, err := e.volume.readDir(view, t.Path); IsMissing(err) {
			e.deleteTag(t)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// A treeMove is the rename of a directory, by its paths from the root.
type treeMove struct{ from, to string }

// moveTags makes the tags follow a rename, or both halves of an exchange.
func (e *edit) moveTags(moves []treeMove) error {
	if !e.hasTags() {
		return nil
	}
	renamed := func(path string) string {
		for _, m := range moves {
			if e.volume.InTree(path, m.from) {
				return movedPath(path, m.from, m.to)
			}
		}
		return path
	}
	var tags []Tag
	forks := map[string]Fork{} // by path, since both a fork and its origin may move
	for _, m := range moves {
		found, err := e.tagsIn(m.from, plainTagKinds...)
		if err != nil {
			return err
		}
		tags = append(tags, found...)
		if err := e.collectForks(m.from, forks); err != nil {
			return err
		}
	}
	// In an exchange one tag may take another's key, so all are deleted before any is put.
	for _, t := range tags {
		e.deleteTag(t)
	}
	for _, f := range forks {
		e.deleteFork(f)
	}
	for _, t := range tags {
		t.Path = renamed(t.Path)
		e.putTag(t)
	}
	for _, f := range forks {
		if slices.ContainsFunc(moves, func(m treeMove) bool { return m.from == f.Path }) {
			f.Lifetime = Lasting // Whoever moves a fork means to keep it.
		}
		f.Path, f.Origin = renamed(f.Path), renamed(f.Origin)
		e.putFork(f)
	}
	return nil
}
