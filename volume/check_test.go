package volume

import (
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// An audit recomputes all that the volume keeps count of, from its keys.
type audit struct {
	*fixture
	view  engine.View
	keys  int
	names map[zone]uint32
}

// audit requires every tally, link count and stored size to be right, and every
// key to be reachable. Nothing that has been removed may be in use.
func (f *fixture) audit() {
	f.t.Helper()
	check(f.t, f.flush())
	a := &audit{fixture: f, view: f.engine.View(), names: map[zone]uint32{}}
	defer a.view.Close()
	root, err := readZone(a.view, mainZone)
	check(f.t, err)
	a.object("", mainZone.top(), root)
	for z, names := range a.names {
		r, err := readZone(a.view, z)
		if check(f.t, err); r.linked && r.Links != names || !r.linked && names != 1 {
			f.t.Fatalf("%d entries point to a zone with %d links", names, r.Links)
		}
	}
	if keys := f.keys(); keys != a.keys {
		f.t.Fatalf("%d keys, of which %d can be reached", keys, a.keys)
	}
}

func (a *audit) sum(prefix []byte, measure func(suffix []byte, value engine.Value) int) (total int) {
	c := a.view.Cursor(engine.PrefixRange(prefix))
	for ok := c.First(); ok; ok = c.Next() {
		a.keys, total = a.keys+1, total+measure(c.Key()[len(prefix):], c.Value())
	}
	check(a.t, c.Err())
	return total
}

func (a *audit) object(path string, at place, r *record) {
	a.keys++
	stored := a.sum(at.chunks(), func(_ []byte, value engine.Value) int { return value.Len() })
	xattrBytes := a.sum(at.xattrs(), func(name []byte, _ engine.Value) int { return len(name) + 1 })
	var under tally
	links := uint32(2)
	check(a.t, at.list(a.view, "", func(name string, f found) bool {
		if under = under.plus(f.record.share(f.zone != "")); f.record.isDir() {
			links++
		}
		if f.zone != "" {
			a.keys += 2
			if a.names[f.zone]++; a.names[f.zone] > 1 {
				return true
			}
		}
		if weight := f.record.weight(); !f.record.linked && (f.zone == "") != (weight <= a.zoneBytes) && (f.zone == "" || weight <= a.zoneBytes/4) {
			a.misfits++
		}
		a.object(path+"/"+name, f.placeIn(at, name), f.record)
		return true
	}))
	if int64(stored) != r.StoredBytes || xattrBytes != r.xattrBytes || under != r.under || r.kind() == syscall.S_IFDIR && r.Links != links {
		a.t.Fatalf("%q has the record %+v, but %d bytes, %d of xattrs and %+v", path, r, stored, xattrBytes, under)
	}
}
