package vfs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/engine"
)

// A watch logs the paths that change beneath a directory, so that a program such as git need not look at
// the others. A directory is watched from the first time that it is asked for its changes.
//
// Comparing the tree with an earlier clone of it would not do. A file that has come and gone since, or
// has been changed and restored, shows no difference, and yet the program may have seen it in between.
//
// The logs are only in memory, so they cost no I/O and pin no space. A watch may be dropped at any time,
// after which the answer is that everything may have changed.
type watch struct {
	log *logEntry
	// recent has the paths that were logged since the log was last read or shared. They need no second entry.
	recent map[string]bool
	// shared says that another watch has the log's newest entry too.
	shared bool
	usedAt uint64 // by watches.clock
}

// These bound the watches. Past maxLogEntries, looking at the whole tree costs a program little more anyway.
const (
	maxLogEntries    = 64 << 10
	maxWatches       = 4096
	maxLogBytes      = 16 << 20 // after a sweep, in all logs together
	sweepBytes       = maxLogBytes / 4
	maxLinkedChanges = 16 << 10
)

// watches are all of a volume's. Volume.mu guards them.
type watches struct {
	volume *Volume
	byPath map[string]*watch
	epoch  string // is in every token, and differs for each opening of the volume
	clock  uint64 // goes up with each event
	// unsweptBytes is the size of the entries that have been made since the last sweep.
	unsweptBytes int

	// A file with hard links does not know its names, so no log can have it. linkedAt has the time of each
	// such file's last change instead. Any may have changed up to anyLinkedAt, and none has after lastLinkedAt.
	linkedAt                  map[linkedID]uint64
	anyLinkedAt, lastLinkedAt uint64
}

// A linkedID is what the zone of a file with hard links has in common with its clones.
type linkedID struct {
	group  uint32
	number int
}

func (z zone) linkedID() linkedID { return linkedID{uint32(z.inodeBase()), z.number()} }

// Changes are what may have changed beneath a directory since some moment.
type Changes struct {
	// Token stands for the moment of this answer. It is good for the directory, and for its later clones.
	Token string
	// Everything says that the earlier moment is unknown, so that anything may have changed.
	Everything bool
	// Paths are from the directory, and sorted. One that ends in a slash stands for all beneath it too. A
	// directory is listed if it is made, removed, replaced or given other permissions, and not for its times.
	Paths []string
}

const tokenForm = "%s %d %d" // the epoch, the newest entry of the log, and the clock

// ChangesSince returns at least all that has changed beneath a directory since the moment of a token.
func (h *Handle) ChangesSince(token string) (Changes, error) {
	v := h.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.commitForReading(); err != nil {
		return Changes{}, err
	}
	dir, err := h.dirPath()
	if err != nil {
		return Changes{}, err
	}
	ws := &v.watches
	w := ws.read(dir)
	changes := Changes{Token: strings.ReplaceAll(fmt.Sprintf(tokenForm, ws.epoch, w.log.id, ws.clock), " ", ":")}

	var epoch string
	var entry, then uint64
	_, err = fmt.Sscanf(strings.ReplaceAll(token, ":", " "), tokenForm, &epoch, &entry, &then)
	paths, found := w.log.pathsAfter(entry)
	if changes.Everything = err != nil || epoch != ws.epoch || !found; changes.Everything {
		return changes, nil
	}
	linked, err := ws.linkedSince(h, then)
	changes.Paths = slices.Compact(slices.Sorted(slices.Values(append(paths, linked...))))
	return changes, err
}

// read returns the watch on a directory, which it starts if there is none, ready for a token to name its newest entry.
func (ws *watches) read(dir string) *watch {
	w := ws.byPath[dir]
	if w == nil {
		w = &watch{shared: true}
		ws.byPath[dir] = w
	}
	if w.shared {
		// The token must not be good in a tree that was cloned earlier. That tree lacks what the program is
		// about to do here.
		ws.append(w, "")
		w.shared = false
	}
	w.recent = nil
	w.usedAt = ws.tick()
	ws.sweepIfDue()
	return w
}

func (ws *watches) tick() uint64 {
	ws.clock++
	return ws.clock
}

func (ws *watches) append(w *watch, path string) {
	entry := &logEntry{older: w.log, id: ws.tick(), path: path}
	if w.log != nil && w.log.depth < maxLogEntries {
		entry.depth = w.log.depth + 1
	} else {
		entry.older = nil // The log starts again, and so its old tokens are unknown.
		w.recent = nil
	}
	w.log = entry
	ws.unsweptBytes += entry.bytes()
}

// linkedSince returns the paths from a directory to the files with hard links that may have changed after a time.
func (ws *watches) linkedSince(dir *Handle, then uint64) (paths []string, _ error) {
	if ws.lastLinkedAt <= then {
		return nil, nil
	}
	view := ws.volume.engine.View()
	defer view.Close()
	err := eachPartition(view, dir.place(), nil, func(p Partition) error {
		c := view.Cursor(engine.PrefixRange(p.top.pointers()))
		for ok := c.First(); ok; ok = c.Next() {
			kind, z, err := decodePointer(c.Value())
			if err != nil {
				return err
			}
			if kind == pointsToLinked && max(ws.anyLinkedAt, ws.linkedAt[z.linkedID()]) > then {
				paths = append(paths, string(p.appendPath(nil, c.Key())))
			}
		}
		return c.Err()
	})
	return paths, err
}

// noteLinked notes a change to the file with hard links in a zone.
func (ws *watches) noteLinked(z zone) {
	if len(ws.byPath) == 0 {
		return
	}
	ws.lastLinkedAt = ws.tick()
	if len(ws.linkedAt) == maxLinkedChanges {
		clear(ws.linkedAt)
		ws.anyLinkedAt = ws.lastLinkedAt
	}
	ws.linkedAt[z.linkedID()] = ws.lastLinkedAt
}

// noteFile notes a change to the record of anything but a directory.
func (ws *watches) noteFile(h *Handle, r *record) {
	switch {
	case h.parent != nil:
		ws.noteEntry(h.entry(), r)
	case r.linked && !h.removed():
		ws.noteLinked(h.ownZone())
	}
}

// noteEntry notes that an entry has come to name the record r, or has ceased to.
func (ws *watches) noteEntry(entry Entry, r *record) {
	if len(ws.byPath) == 0 {
		return
	}
	if path, reachable := entry.reachablePath(); reachable {
		ws.notePath(path, r)
	}
}

// noteDir notes a change to a directory that may change how all beneath it looks, as one of its mode does.
func (ws *watches) noteDir(h *Handle, r *record) {
	if len(ws.byPath) == 0 {
		return
	}
	if path, reachable := h.reachablePath(); reachable {
		ws.notePath(path, r)
	}
}

// notePath logs a path in the watches above it. For a directory, it drops the watches in that tree.
func (ws *watches) notePath(path string, r *record) {
	for dir, rest := range ws.volume.treesAbove(path) {
		if w := ws.byPath[dir]; w != nil && r.isDir() {
			ws.note(w, rest+"/")
		} else if w != nil {
			ws.note(w, rest)
		}
	}
	delete(ws.byPath, path)
	if r.subtree.entries > 0 {
		maps.DeleteFunc(ws.byPath, func(dir string, _ *watch) bool { return ws.volume.InTree(dir, path) })
	}
	ws.sweepIfDue()
}

func (ws *watches) note(w *watch, path string) {
	if w.recent[path] {
		return
	}
	ws.append(w, path)
	if w.recent == nil {
		w.recent = map[string]bool{}
	}
	w.recent[path] = true
}

// share returns the logs of the watches in the tree at from, under the paths that they would have in a tree at to.
func (ws *watches) share(from, to string) map[string]*logEntry {
	logs := map[string]*logEntry{}
	for dir, w := range ws.byPath {
		if ws.volume.InTree(dir, from) {
			logs[movedPath(dir, from, to)] = w.log
			w.shared, w.recent, w.usedAt = true, nil, ws.tick()
		}
	}
	return logs
}

// carryWatches has the watches in the tree at from go on in the tree at to, which the edit is about to make from
// it by a clone or a rename. If that replaces a tree, replacing is set.
func (e *edit) carryWatches(from, to string, replacing bool) {
	ws := &e.volume.watches
	logs := ws.share(from, to)
	var replaced map[string]*logEntry
	if replacing {
		replaced = ws.share(to, to)
	}
	e.afterCommit(func() {
		for dir, log := range logs {
			w := &watch{log: log, shared: true, usedAt: ws.tick()}
			if !replacing || ws.join(w, replaced[dir]) {
				ws.byPath[dir] = w
			}
		}
		ws.sweepIfDue()
	})
}

// join has a watch go on from the log of the tree that its own has replaced, whose tokens a program may still hold. The
// two trees differ in what either has logged since their logs parted. join reports false if they never were one.
func (ws *watches) join(w *watch, replaced *logEntry) bool {
	common := commonEntry(w.log, replaced)
	if common == nil {
		return false
	}
	ours, _ := w.log.pathsAfter(common.id)
	theirs, _ := replaced.pathsAfter(common.id)
	w.log = replaced
	ws.lastLinkedAt = ws.tick() // They may also differ in any file with hard links, which no log has.
	ws.anyLinkedAt = ws.lastLinkedAt
	for _, path := range append(ours, theirs...) {
		ws.note(w, path)
	}
	return true
}

// sweepIfDue keeps the watches within their bounds, by dropping those that were used longest ago.
func (ws *watches) sweepIfDue() {
	if ws.unsweptBytes < sweepBytes && len(ws.byPath) <= maxWatches {
		return
	}
	ws.unsweptBytes = 0
	dirs := slices.SortedFunc(maps.Keys(ws.byPath), func(a, b string) int { return cmp.Compare(ws.byPath[b].usedAt, ws.byPath[a].usedAt) })
	counted := map[*logEntry]bool{}
	totalBytes := 0
	for i, dir := range dirs {
		totalBytes += ws.byPath[dir].log.uncountedBytes(counted)
		// Dropping a quarter of the watches at once keeps sweeps rare.
		if totalBytes > maxLogBytes || i >= maxWatches*3/4 {
			delete(ws.byPath, dir)
		}
	}
}
