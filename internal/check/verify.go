package check

import (
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// emptyDirLinks is the link count of a directory with no subdirectories. Each adds one.
const emptyDirLinks = 2

// A verifier walks a volume. It recomputes from the keys all that the records keep count of,
// and finds the entries that the engine's findings affect.
type verifier struct {
	view     vfs.CheckView
	findings engine.Findings
	report   *Report
	zones    map[string]*zoneState // by ZoneID

	// See sumOnce for these three.
	fingerprinter *engine.Fingerprinter
	known         map[rangeID]sums
	// sideEffects counts the steps that must be repeated for each path that leads to them:
	// reporting damage, and counting a name of a zone.
	sideEffects int

	keysRead int // is the cost of the walk, for tests
}

// A zoneState is what the walk has learnt of a zone that entries point to.
type zoneState struct {
	path         string // the first that led to it
	namesSeen    uint32
	namesClaimed uint32 // by its record
	damage       string // is reported again for each further name
}

func newVerifier(view vfs.CheckView, findings engine.Findings, report *Report) *verifier {
	return &verifier{
		view:          view,
		findings:      findings,
		report:        report,
		zones:         map[string]*zoneState{},
		fingerprinter: view.Fingerprinter(),
		known:         map[rangeID]sums{},
	}
}

// run verifies the whole volume, and adds what it finds to the report.
func (v *verifier) run() {
	if c := v.view.Cursor(engine.Range{}); !c.First() && c.Err() == nil {
		return // A store may crash before it has a root.
	}
	reached := v.verifyRoot()
	reached = reached.plus(v.verifySnapshots())
	reached = reached.plus(v.verifyForksAndTags())
	if reached.unreadable {
		return // The sums fall short, so the comparisons below would raise false alarms.
	}
	for _, z := range v.zones {
		if z.namesSeen != z.namesClaimed {
			v.reportDamage(z.path, fmt.Sprintf("it has %d names, and its record says %d", z.namesSeen, z.namesClaimed))
		}
	}
	if !v.view.OnlyLiveKeys || len(v.findings.Faults) > 0 {
		return
	}
	if all := v.sumPrefix(nil); all.keys != reached.keys {
		v.report.Faults = append(v.report.Faults, fmt.Sprintf("%d keys belong to no entry", all.keys-reached.keys))
	}
}

const unreachable = "nothing in it can be reached"

func (v *verifier) verifyRoot() sums {
	root, err := v.view.Root()
	if err != nil {
		v.reportDamage(".", unreachable)
		return sums{unreadable: true}
	}
	v.report.Entries += root.Counts().Entries()
	reached, _ := v.verifyInode(".", root)
	return reached
}

// verifySnapshots verifies the snapshots, and that each has its origin.
func (v *verifier) verifySnapshots() (reached sums) {
	snapshots, err := v.view.Snapshots()
	if err != nil {
		v.reportDamage(vfs.SnapshotsName, unreachable)
		reached.unreadable = true
	} else {
		v.report.Entries += snapshots.Counts().Entries()
		reached, _ = v.verifyInode(vfs.SnapshotsName, snapshots)
	}
	origins := v.sumRange(engine.PrefixRange(v.view.OriginPrefix()), valueBytes)
	// Every snapshot is a directory, so the link count says how many there are.
	miscounted := err == nil && snapshots.IsDir() && origins.keys+emptyDirLinks != uint64(snapshots.Attr().Links)
	if origins.unreadable || miscounted {
		v.reportDamage(vfs.SnapshotsName, "the list of snapshots is not whole")
	}
	return reached.plus(origins)
}

// verifyForksAndTags verifies the area for forks, the forks' bases, and the tags of all directories.
func (v *verifier) verifyForksAndTags() (reached sums) {
	tops, err := v.view.ForkTops()
	if err != nil {
		v.report.Faults = append(v.report.Faults, "the forks cannot be reached: "+err.Error())
		return sums{unreadable: true}
	}
	for _, name := range slices.Sorted(maps.Keys(tops)) {
		if name != vfs.BasesName {
			v.report.Entries += tops[name].Counts().Entries()
		}
		owned, _ := v.verifyInode(name, tops[name])
		reached = reached.plus(owned)
	}
	keys, err := v.view.VerifyTags()
	if err != nil {
		v.report.Faults = append(v.report.Faults, "the list of forks, quotas and schedules is not whole: "+err.Error())
	}
	return reached.plus(sums{keys: uint64(keys), unreadable: err != nil})
}

// reportFull says that the report can list no more entries, so there is no point in going on.
func (v *verifier) reportFull() bool { return len(v.report.Damaged) == maxReported }

func (v *verifier) reportDamage(path, reason string) {
	if v.reportFull() {
		v.report.Abridged = true
		return
	}
	v.report.Damaged = append(v.report.Damaged, Damage{Path: path, Reason: reason})
	v.sideEffects++
}

// verifyInode verifies an inode and all that it owns, and returns any damage that it has reported
// for the inode itself. Of the sums, only keys and unreadable are set.
func (v *verifier) verifyInode(name string, tree vfs.Subtree) (_ sums, damage string) {
	attr := tree.Attr()
	var chunks, xattrs, children sums
	if attr.StoredBytes > 0 {
		chunks = v.sumChunks(new(tree.Contents()))
	}
	if tree.XattrListBytes() > 0 {
		prefix := tree.XattrPrefix()
		nameAndNUL := func(key []byte, _ engine.Value) int { return len(key) - len(prefix) + 1 }
		xattrs = v.sumRange(engine.PrefixRange(prefix), nameAndNUL)
	}
	listed := true
	if tree.IsDir() {
		children, listed = v.verifyEntries(name, tree)
	}
	switch {
	case chunks.badExtents || chunks.unreadable:
		damage = "some of its contents cannot be read"
	case xattrs.badExtents || xattrs.unreadable:
		damage = "some of its extended attributes cannot be read"
	case !listed:
		damage = "it cannot be listed in full, and entries in it may be lost"
	case int64(chunks.bytes) != attr.StoredBytes || attr.StoredBytes > attr.Size || int(xattrs.bytes) != tree.XattrListBytes():
		damage = "its record is wrong about what it stores"
	case tree.IsDir() && !children.unreadable && (children.counts != tree.Counts() || children.subdirs+emptyDirLinks != attr.Links):
		damage = "its record is wrong about what is under it"
	}
	if damage != "" {
		v.reportDamage(name, damage)
	}
	owned := chunks.plus(xattrs).plus(children)
	return sums{keys: 1 + owned.keys, unreadable: owned.unreadable}, damage
}

// verifyEntries verifies and sums the entries of a directory, and reports whether it could list them all.
func (v *verifier) verifyEntries(name string, dir vfs.Subtree) (total sums, listed bool) {
	listed = true
	verifyRange := func(keys engine.Range) (s sums) {
		err := dir.ListRange(keys, func(childName string, child vfs.Subtree) bool {
			s = s.plus(v.verifyEntry(path.Join(name, childName), child))
			return !v.reportFull()
		})
		if err != nil || v.reportFull() {
			s.unreadable = true
			listed = false
			v.sideEffects++
		}
		return s
	}
	if dir.Counts().Entries() <= fewKeys {
		total = verifyRange(engine.PrefixRange(dir.ChildPrefix()))
	} else {
		total = v.sumOnce(dir.DescendantPrefixes(), verifyRange)
	}
	return total, listed
}

// verifyEntry returns what an entry adds to the sums of its directory. A zone is verified, and
// its keys are counted, only for the first entry that points to it.
func (v *verifier) verifyEntry(name string, tree vfs.Subtree) sums {
	v.keysRead++
	s := sums{counts: tree.Contribution()}
	if tree.IsDir() {
		s.subdirs = 1
	}
	if tree.ZoneID() == "" {
		owned, _ := v.verifyInode(name, tree)
		return s.plus(owned)
	}
	s.keys = 2 // The entry and its pointer.
	v.sideEffects++
	if z := v.zones[tree.ZoneID()]; z != nil {
		z.namesSeen++
		if z.damage != "" {
			v.reportDamage(name, z.damage)
		}
		return s
	}
	z := &zoneState{path: name, namesSeen: 1, namesClaimed: tree.Names()}
	v.zones[tree.ZoneID()] = z
	owned, damage := v.verifyInode(name, tree)
	z.damage = damage
	return s.plus(owned)
}

// sumChunks sums the chunks of a file, in the way that is cheapest for its size.
func (v *verifier) sumChunks(s *content.Stream) sums {
	switch {
	case s.Stored > fewKeys*content.ChunkBytes:
		return v.sumPrefix(s.Prefix)
	case s.Length > content.ChunkBytes:
		return v.sumRange(engine.PrefixRange(s.Prefix), valueBytes)
	}
	chunk, err := s.Chunk(v.view.View, 0) // Most files have one chunk, and a lookup costs less than a scan.
	if chunk == nil {
		return sums{unreadable: err != nil}
	}
	return v.sumKey(chunk, chunk.Len())
}
