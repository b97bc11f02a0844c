package volume

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// A staging is a tree being built in a temporary zone, where nothing else looks.
// So it takes no lock, and skips the log: a crash is meant to lose it.
//
// Entries may come in any order. Only the directories above the latest are kept
// in memory.
type staging struct {
	engine *engine.Engine
	batch  *engine.Batch
	loader *content.Loader
	// implied describes a directory that is named only by what is in it.
	implied Object
	now     time.Time
	path    []stagedDir // from the top down
}

type stagedDir struct {
	name   string
	at     place
	record *record
}

func (v *Volume) newStaging(implied Object) *staging {
	s := &staging{engine: v.engine, batch: v.engine.NewBatch(), loader: content.NewLoader(v.engine), implied: implied, now: time.Now()}
	s.batch.Unlogged = true
	s.path = []stagedDir{{at: zoneTop(v.newTempZone()), record: implied.record(s.now)}}
	return s
}

func (s *staging) top() stagedDir { return s.path[0] }
func (s *staging) commit() error  { return s.engine.Commit(s.batch) }

// read returns the record at a place, or nil.
func (s *staging) read(at place) (*record, error) {
	if err := s.commit(); err != nil {
		return nil, err
	}
	view := s.engine.View()
	defer view.Close()
	r, err := readRecord(view, at)
	if missing(err) {
		return nil, nil
	}
	return r, err
}

// leave writes the records of all but the top depth directories, and forgets them.
func (s *staging) leave(depth int) {
	for _, dir := range s.path[depth:] {
		putRecord(s.batch, dir.at, dir.record)
	}
	s.path = s.path[:depth]
}

// child returns the place of a name in the current directory, and what is there.
func (s *staging) child(name string) (place, *record, error) {
	if err := checkName(name); err != nil {
		return place{}, nil, err
	}
	at := s.path[len(s.path)-1].at.child(name)
	if len(at.key) > maxKeyBytes {
		return place{}, nil, syscall.ENAMETOOLONG
	}
	r, err := s.read(at)
	return at, r, err
}

// enter makes the directory with the given path current, and creates what is
// missing of it. It follows no symlink, so no entry can land elsewhere.
func (s *staging) enter(names []string) (*record, error) {
	shared := 0
	for shared < len(names) && shared+1 < len(s.path) && s.path[shared+1].name == names[shared] {
		shared++
	}
	s.leave(shared + 1)
	for _, name := range names[shared:] {
		at, r, err := s.child(name)
		switch {
		case err != nil:
			return nil, err
		case r == nil:
			r = s.implied.record(s.now)
			s.path[len(s.path)-1].record.Links++
		case !r.isDir():
			return nil, fmt.Errorf("%q is there already, and is not a directory", name)
		}
		s.path = append(s.path, stagedDir{name, at, r})
	}
	return s.path[len(s.path)-1].record, nil
}

// addDir creates a directory, or gives new attributes to one that is there.
func (s *staging) addDir(names []string, r *record) error {
	dir, err := s.enter(names)
	if err == nil {
		r.Links = dir.Links
		*dir = *r
	}
	return err
}

// vacate returns the place for something that is not a directory. As in tar, a
// later entry replaces an earlier one.
func (s *staging) vacate(names []string) (place, error) {
	errDir := errors.New("a directory of that name is there already")
	if len(names) == 0 {
		return place{}, errDir
	}
	if _, err := s.enter(names[:len(names)-1]); err != nil {
		return place{}, err
	}
	at, old, err := s.child(names[len(names)-1])
	switch {
	case err != nil || old == nil:
	case old.isDir():
		err = errDir
	default:
		// The old chunks must be in before they are dropped, and gone before new ones come.
		keyMover{batch: s.batch}.drop(at, old)
		err = cmp.Or(s.loader.Wait(), s.commit())
	}
	return at, err
}

// add creates something that is not a directory. A file's bytes come from data.
func (s *staging) add(names []string, r *record, data io.Reader) error {
	at, err := s.vacate(names)
	if err != nil {
		return err
	}
	if r.isFile() {
		if r.StoredBytes, err = s.loader.Load(s.batch, at.content(), data, r.Size); err != nil {
			return err
		}
	}
	putRecord(s.batch, at, r)
	return nil
}

// addCopy creates a clone of an earlier entry that is not a directory.
func (s *staging) addCopy(names, source []string) error {
	from := s.top().at
	for _, name := range source {
		from = from.child(name)
	}
	r, err := s.read(from)
	if err != nil {
		return err
	}
	if r == nil || r.isDir() {
		return errors.New("it links to no earlier file")
	}
	if slices.Equal(names, source) {
		return nil
	}
	at, err := s.vacate(names)
	if err := cmp.Or(err, s.loader.Wait()); err != nil {
		return err
	}
	r.inodeOffset = newInodeOffset()
	keyMover{batch: s.batch}.clone(from, at, r)
	putRecord(s.batch, at, r)
	return s.commit()
}

// seal makes all that is staged durable, so that a logged operation may refer to it.
func (s *staging) seal() error {
	s.leave(1)
	if err := cmp.Or(s.loader.Wait(), s.commit()); err != nil {
		return err
	}
	return s.engine.Checkpoint()
}

// abandon deletes all that is staged. If it cannot, the next Open does.
func (s *staging) abandon() {
	_ = s.loader.Wait()
	s.batch.Discard()
	keyMover{batch: s.batch}.drop(s.top().at, s.top().record)
	_ = s.commit()
}
