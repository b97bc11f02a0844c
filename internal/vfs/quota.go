package vfs

import (
	"encoding/binary"
	"math"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// A quota caps the bytes that Total counts beneath a directory. An operation fails with EDQUOT if it
// would raise them above the limit. So one that adds nothing works even in a directory that is over it.
//
// An exact count must visit each file with hard links, and commit the pending edit. So each quota has an
// allowance: bytes that are known to be free. An operation takes from it the most that it can add, and
// the directory is counted again only when the allowance has run out.
//
// The limit is stored in a quotaTag, as a uvarint. Volume.mu guards the rest.
type quota struct {
	limit     uint64
	allowance uint64
	// linked has at least the zones of the files with hard links that have a name beneath the directory. Such a
	// file does not know its names, so a write to it looks here. It is nil if it must be read again.
	linked pointerCounts
}

// NoQuota is the limit of a directory that has no quota.
const NoQuota = math.MaxUint64

// unknownBytes is more than any allowance.
const unknownBytes = math.MaxUint64

func newQuota(tagValue []byte) *quota {
	limit, _ := binary.Uvarint(tagValue)
	return &quota{limit: limit}
}

func (v *Volume) loadQuotas(view engine.View) error {
	if !v.engine.Format().Has(engine.FeatureTags) {
		return nil
	}
	tags, err := readTags(view, quotaTag, ".")
	for _, t := range tags {
		v.quotas[t.Path] = newQuota(t.Value)
	}
	return err
}

// Quota returns a directory's own limit, or NoQuota.
func (h *Handle) Quota() (uint64, error) {
	value, err := h.Tag(quotaTag)
	if err != nil || value == nil {
		return NoQuota, err
	}
	return newQuota(value).limit, nil
}

// SetQuota sets a directory's limit, which may be less than it holds. NoQuota removes the limit.
func (h *Handle) SetQuota(limit uint64) error {
	switch {
	case h.inSnapshot:
		return syscall.EROFS
	case limit == NoQuota:
		return h.SetTag(quotaTag, nil)
	}
	return h.SetTag(quotaTag, binary.AppendUvarint(nil, limit))
}

// take takes n bytes from the allowance, and reports whether it had them.
func (q *quota) take(n uint64) bool {
	enough := n <= q.allowance
	q.allowance -= min(n, q.allowance)
	return enough
}

func (q *quota) allow(usedBytes uint64) { q.allowance = q.limit - min(usedBytes, q.limit) }

// quotasAbove returns the paths of the directories with quotas that count an entry.
func (v *Volume) quotasAbove(entry Entry) (dirs []string) {
	if len(v.quotas) == 0 {
		return nil
	}
	if path, reachable := entry.reachablePath(); reachable {
		for dir := range v.treesAbove(path) {
			if v.quotas[dir] != nil {
				dirs = append(dirs, dir)
			}
		}
	}
	return dirs
}

// quotasOf returns the paths of the directories with quotas that may count a file. Only for a file
// with hard links can there be too many.
func (v *Volume) quotasOf(file *Handle) (dirs []string) {
	if file.parent != nil {
		return v.quotasAbove(file.entry())
	}
	for dir, q := range v.quotas {
		if !file.removed() && (q.linked == nil || q.linked.has(file.ownZone())) {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

// countBytes returns what a quota on a directory counts in a view, and the files with hard links among that.
func (v *Volume) countBytes(view engine.View, path string) (uint64, pointerCounts, error) {
	dir, err := v.readDir(view, path)
	if IsMissing(err) {
		return 0, pointerCounts{}, nil
	}
	if err != nil {
		return 0, nil, err
	}
	return sumBytes(view, dir.at, dir.record)
}

// admitGrowth lets a write add n bytes to a file, or fails with EDQUOT. It may commit the pending edit. The
// caller holds Volume.mu.
func (v *Volume) admitGrowth(file *Handle, n uint64) error {
	for _, dir := range v.quotasOf(file) {
		q := v.quotas[dir]
		if (file.parent != nil || q.linked != nil) && q.take(n) {
			continue
		}
		if err := v.recount(dir); err != nil {
			return err
		}
		counted := file.parent != nil || q.linked.has(file.ownZone())
		if counted && n > q.allowance {
			return syscall.EDQUOT
		}
		if counted {
			q.take(n)
		}
	}
	return nil
}

// recount makes a quota's allowance exact. The caller holds Volume.mu, and no edit is running.
func (v *Volume) recount(dir string) error {
	if err := v.commitPendingLocked(); err != nil {
		return err
	}
	view := v.engine.View()
	defer view.Close()
	used, linked, err := v.countBytes(view, dir)
	if err == nil {
		v.quotas[dir].allow(used)
		v.quotas[dir].linked = linked
	}
	return err
}

// roomAt returns the most bytes that the quotas above an entry let it add.
func (v *Volume) roomAt(entry Entry) (uint64, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	room := uint64(NoQuota)
	for _, dir := range v.quotasAbove(entry) {
		if err := v.recount(dir); err != nil {
			return 0, err
		}
		room = min(room, v.quotas[dir].allowance)
	}
	return room, nil
}

// charge takes n bytes from a quota's allowance. If that runs out, the commit counts the directory.
func (e *edit) charge(dir string, n uint64) {
	if !e.volume.quotas[dir].take(n) {
		e.overdrawn = append(e.overdrawn, dir)
	}
}

// chargeEntry charges for an entry that now names the record r, through the zone z if it is a pointer. from is
// another name of the inode, or zero. The quotas above both names are not charged.
func (e *edit) chargeEntry(to Entry, r *record, z zone, from Entry) {
	if len(e.volume.quotas) == 0 {
		return
	}
	var fromPath string
	if from.Dir != nil {
		fromPath, _ = from.reachablePath()
	}
	for _, dir := range e.volume.quotasAbove(to) {
		q := e.volume.quotas[dir]
		n := r.subtree.bytes
		switch {
		case fromPath != "" && e.volume.InTree(fromPath, dir):
			continue
		case r.subtree.links > 0:
			n = unknownBytes
			q.linked = nil
		case r.isFile():
			n = uint64(r.Size)
		}
		if r.linked && q.linked != nil {
			q.linked.add(z)
		}
		e.charge(dir, n)
	}
}

// trackLinked tells the quotas above a file's only name that the file is moving to the zone z, to get another.
func (v *Volume) trackLinked(name Entry, z zone) {
	for _, dir := range v.quotasAbove(name) {
		if linked := v.quotas[dir].linked; linked != nil {
			linked.add(z)
		}
	}
}

// chargeReplacement charges the quotas in a tree that is being replaced whole.
func (e *edit) chargeReplacement(top string) {
	for dir, q := range e.volume.quotas {
		if e.volume.InTree(dir, top) || e.volume.InTree(top, dir) {
			q.linked = nil
			e.charge(dir, unknownBytes)
		}
	}
}

// checkQuotas fails with EDQUOT if the edit raises an overdrawn directory above its limit. The batch is complete.
func (e *edit) checkQuotas() error {
	for _, dir := range e.overdrawn {
		before, _, err := e.volume.countBytes(e.view, dir)
		if err != nil {
			return err
		}
		after, _, err := e.volume.countBytes(e.view.After(e.batch), dir)
		if err != nil {
			return err
		}
		q := e.volume.quotas[dir]
		if after > before && after > q.limit {
			return syscall.EDQUOT
		}
		q.allow(max(before, after)) // The commit may yet fail.
	}
	return nil
}
