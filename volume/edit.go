package volume

import (
	"io/fs"
	"syscall"
	"time"
)

// An edit is one operation in the making. It reads the state from before the
// operation, and gathers its changes in one batch.
type edit struct {
	keyMover
	volume *Volume
	now    time.Time

	dirs  map[*Handle]*record // directories whose entries change
	moves []handleMove        // to be done once the batch is in
	held  []*Handle           // to be released at the end
	// committed, if set, is called once the batch is in, still under the lock.
	committed func()
}

type handleMove struct {
	handle *Handle
	to     Entry
}

// edit runs an operation, and commits it unless it fails.
func (v *Volume) edit(operation func(e *edit) error) error {
	e := &edit{volume: v}
	err := e.run(operation)
	for _, h := range e.held {
		// If this fails the store is refusing writes. The next Open clears up.
		_ = h.Release()
	}
	return err
}

func (e *edit) run(operation func(e *edit) error) error {
	v := e.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return fs.ErrClosed
	}
	// Earlier writes go first, or a crash could keep this operation without them.
	if err := v.commitWrites(); err != nil {
		return err
	}
	e.view, e.batch, e.now = v.engine.View(), v.batch, time.Now()
	defer e.view.Close()
	defer e.batch.Discard()
	if err := operation(e); err != nil {
		return err
	}
	for dir, r := range e.dirs {
		e.put(dir.place(), r)
	}
	if err := v.engine.Commit(e.batch); err != nil {
		return err
	}
	for _, m := range e.moves {
		e.held = append(e.held, v.handles.move(m.handle, m.to))
	}
	if e.committed != nil {
		e.committed()
	}
	return nil
}

func (e *edit) put(at place, r *record) { putRecord(e.batch, at, r) }

// A target is an entry that an edit works on.
type target struct {
	Entry
	at     place
	record *record // nil if there is no such entry
}

func (e *edit) find(entry Entry) (t target, err error) {
	t.Entry = entry
	if t.at, err = entry.place(); err != nil {
		return t, err
	}
	if t.record, err = readRecord(e.view, t.at); missing(err) {
		return t, nil
	}
	return t, err
}

func (e *edit) findExisting(entry Entry) (target, error) {
	t, err := e.find(entry)
	if err == nil && t.record == nil {
		err = syscall.ENOENT
	}
	return t, err
}

// findVacant returns an entry that may be written: one that does not exist, or any if replace is set.
func (e *edit) findVacant(entry Entry, replace bool) (target, error) {
	t, err := e.find(entry)
	switch {
	case err != nil:
	case t.record != nil && !replace:
		err = syscall.EEXIST
	case len(t.at.key) > maxKeyBytes:
		err = syscall.ENAMETOOLONG
	}
	return t, err
}

// changeDir returns the record of a directory whose entries change. It is written
// at the end of the edit.
func (e *edit) changeDir(dir *Handle) (*record, error) {
	if r := e.dirs[dir]; r != nil {
		return r, nil
	}
	r, err := readRecord(e.view, dir.place())
	if err != nil {
		return nil, err
	}
	if e.dirs == nil {
		e.dirs = map[*Handle]*record{}
	}
	r.Mtime, r.Ctime, e.dirs[dir] = e.now, e.now, r
	return r, nil
}

// enter writes the record of a new entry.
func (e *edit) enter(t target, r *record) error {
	dir, err := e.changeDir(t.Dir)
	if err != nil {
		return err
	}
	if r.isDir() {
		dir.Links++
	}
	e.put(t.at, r)
	return nil
}

// leave notes that an entry goes from its directory, and returns its handle if it has one.
func (e *edit) leave(t target) (*Handle, error) {
	dir, err := e.changeDir(t.Dir)
	if err != nil {
		return nil, err
	}
	if t.record.isDir() {
		dir.Links--
	}
	h := e.volume.handles.acquire(t.Entry, nil)
	if h != nil {
		e.held = append(e.held, h)
	}
	return h, nil
}

// unlink removes an entry and all under it. If it is in use it moves to a zone of
// its own, until its handle is released or the volume is next opened.
func (e *edit) unlink(t target) error {
	h, err := e.leave(t)
	switch {
	case err != nil:
		return err
	case h == nil:
		return e.erase(t.at, t.record)
	}
	zone, r := e.volume.newTempZone(), *t.record
	r.Ctime = e.now
	e.put(zoneTop(zone), &r)
	e.moves = append(e.moves, handleMove{h, Entry{Name: zone}})
	return e.move(t.at, zoneTop(zone), &r)
}
