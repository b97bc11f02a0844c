package vfs_test

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/check"
	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// A workload is a seeded list of operations, made up beside a model.
type workload struct {
	options    engine.Options
	zoneBytes  int64
	operations []operation
	states     []string

	rng       *rand.Rand
	root      *modelInode
	snapshots *modelInode
	// wholeWrites keeps each write in one chunk, so that one that fails has done nothing.
	wholeWrites bool
}

type operation struct {
	do      func(s *subject) error
	durable bool
}

func newWorkload(rng *rand.Rand, steps int, wholeWrites bool) *workload {
	w := &workload{options: faultkit.SmallOptions(), rng: rng, root: newModelInode(syscall.S_IFDIR | 0o755), wholeWrites: wholeWrites, states: []string{""}}
	w.snapshots = newModelInode(syscall.S_IFDIR)
	w.zoneBytes = oneOf[int64](rng, 0, 0, 1, 50_000)
	for len(w.operations) < steps {
		if op := w.generate(); op.do != nil {
			w.operations, w.states = append(w.operations, op), append(w.states, w.root.listing().String()+w.snapshots.listing().String())
		}
	}
	return w
}

// pick returns a path for which want is true, or "".
func (w *workload) pick(want func(n *modelInode) bool) (picked string) {
	candidates := 0
	w.root.walk(".", func(name string, n *modelInode) {
		if want(n) {
			candidates++
			if w.rng.IntN(candidates) == 0 {
				picked = name
			}
		}
	})
	return picked
}

// generate changes the model, and returns the operation that does the same, or none.
func (w *workload) generate() operation {
	n, entries := w.rng.IntN(100), len(w.root.listing())
	vacant := fmt.Sprint(len(w.operations))
	if w.rng.IntN(4) > 0 {
		vacant = path.Join(w.pick((*modelInode).isDir), vacant)
	}
	file := w.pick(func(n *modelInode) bool { return !n.isDir() })
	switch {
	case n < 18:
		return w.generateMaintenance()
	case n < 33:
		mode := oneOf[uint32](w.rng, syscall.S_IFDIR|0o755, syscall.S_IFREG|0o644, syscall.S_IFREG|0o600)
		w.root.set(vacant, newModelInode(mode))
		return operation{do: func(s *subject) error { return s.create(vacant, mode) }}
	case n < 37 && entries < 40:
		return w.generateImport(vacant)
	case n < 70 && file != "":
		return w.generateEdit(file)
	case n < 74 && file != "":
		w.root.set(vacant, w.root.at(file))
		return operation{do: func(s *subject) error {
			return s.with(file, vacant, func(_, to vfs.Entry) error {
				return s.withHandle(file, func(h *vfs.Handle) error { return vfskit.ErrorOf(s.Link(h, to)) })
			})
		}}
	case n < 82:
		return w.generateSnapshot(entries)
	case entries > 0:
		return w.generateMove(vacant, entries > 40)
	}
	return operation{}
}

func (w *workload) generateMaintenance() operation {
	switch n := w.rng.IntN(18); {
	case n < 10:
		return operation{func(s *subject) error { return s.Sync() }, true}
	case n < 12:
		return operation{func(s *subject) error { return errors.Join(s.CommitPending(), s.Engine.Checkpoint()) }, true}
	case n < 14:
		return operation{func(s *subject) error { return s.Collect(context.Background()) }, true}
	case n < 15:
		return operation{(*subject).reopen, true}
	case n < 16:
		return operation{do: (*subject).release}
	}
	// What is open when it is removed lives on, until the crash.
	name := w.pick(func(*modelInode) bool { return true })
	return operation{do: func(s *subject) error {
		h, err := s.lookup(name)
		if err == nil {
			s.held = append(s.held, h)
		}
		return err
	}}
}

func (w *workload) data() []byte {
	return testkit.Data(w.rng, 1+w.rng.IntN(oneOf(w.rng, 30, 190, 3000, 150_000)))
}

func (w *workload) generateEdit(name string) operation {
	n := w.root.at(name)
	off := oneOf(w.rng, 0, len(n.data)%200_000, w.rng.IntN(len(n.data)+1), w.rng.IntN(100_000))
	data := w.data()
	var edit func(h *vfs.Handle) error
	switch w.rng.IntN(10) {
	case 0:
		n.resize(off)
		edit = func(h *vfs.Handle) error { return vfskit.ErrorOf(h.SetAttr(vfs.Change{Size: new(int64(off))})) }
	case 1:
		if off < len(n.data) {
			n.write(make([]byte, min(len(data), len(n.data)-off)), off)
		}
		edit = func(h *vfs.Handle) error {
			return h.Allocate(int64(off), int64(len(data)), vfs.AllocateOptions{Zero: true, KeepSize: true})
		}
	case 2:
		n.xattrs["user.x"] = data[:min(len(data), 300)]
		edit = func(h *vfs.Handle) error { return h.SetXattr("user.x", data[:min(len(data), 300)], vfs.XattrOptions{}) }
	default:
		if w.wholeWrites {
			data = data[:min(len(data), content.ChunkBytes-off%content.ChunkBytes)]
		}
		n.write(data, off)
		edit = func(h *vfs.Handle) error { return vfskit.ErrorOf(h.WriteAt(data, int64(off))) }
	}
	return operation{do: func(s *subject) error { return s.withHandle(name, edit) }}
}

func (w *workload) generateImport(name string) operation {
	var archive bytes.Buffer
	out, dir := tar.NewWriter(&archive), newModelInode(syscall.S_IFDIR|0o755)
	for i := range w.rng.IntN(12) {
		file := newModelInode(syscall.S_IFREG | 0o644)
		header := &tar.Header{Name: fmt.Sprint("f", i), Mode: 0o644}
		if i%5 == 4 {
			file, header.Typeflag, header.Linkname = dir.children["f1"], tar.TypeLink, "f1"
		} else if i > 0 {
			file.data = testkit.Data(w.rng, w.rng.IntN([]int{190, 190, 20_000}[i%3]))
			header.Size = int64(len(file.data))
		}
		dir.children[header.Name] = file
		_ = out.WriteHeader(header) // A buffer takes all, and Import would notice.
		_, _ = out.Write(file.data[:header.Size])
	}
	_ = out.Close()
	w.root.set(name, dir)
	return operation{do: func(s *subject) error {
		return s.with(name, name, func(dst, _ vfs.Entry) error {
			return vfskit.ErrorOf(transfer.Import(s.Volume, dst, bytes.NewReader(archive.Bytes()), transfer.ImportOptions{}))
		})
	}}
}

func (w *workload) generateSnapshot(entries int) operation {
	name, dir := fmt.Sprint("snapshot", w.rng.IntN(2)), path.Clean(w.pick(func(n *modelInode) bool { return n.isDir() && w.rng.IntN(2) == 0 }))
	var do func(s *subject, h *vfs.Handle) (vfs.Stale, error)
	switch kept := w.snapshots.children[name]; {
	case kept == nil && entries < 25:
		w.snapshots.set(name, w.root.at(dir).copy(map[*modelInode]*modelInode{}))
		do = func(s *subject, h *vfs.Handle) (vfs.Stale, error) { return s.CreateSnapshot(h, name) }
	case kept == nil:
		return operation{}
	case w.rng.IntN(2) == 0:
		w.snapshots.set(name, nil)
		do = func(s *subject, _ *vfs.Handle) (vfs.Stale, error) { return s.DeleteSnapshot(name) }
	default:
		*w.root.at(dir) = *kept.copy(map[*modelInode]*modelInode{})
		do = func(s *subject, h *vfs.Handle) (vfs.Stale, error) { return s.Restore(h, name, true) }
	}
	return operation{do: func(s *subject) error {
		return s.withHandle(dir, func(h *vfs.Handle) error { return vfskit.ErrorOf(do(s, h)) })
	}}
}

func (w *workload) generateMove(vacant string, crowded bool) operation {
	anything := func(*modelInode) bool { return true }
	src, dst := w.pick(anything), oneOf(w.rng, vacant, w.pick(anything))
	from, to := w.root.at(src), w.root.at(dst)
	apart := from != to && !strings.HasPrefix(dst, src+"/") && !strings.HasPrefix(src, dst+"/")
	var do func(s *subject, a, b vfs.Entry) error
	switch n := w.rng.IntN(10); {
	case n < 2 || crowded:
		w.root.set(src, nil)
		dst, do = src, func(s *subject, a, _ vfs.Entry) error { return vfskit.ErrorOf(s.RemoveAll(a)) }
		if !from.isDir() {
			do = func(s *subject, a, _ vfs.Entry) error { return s.Unlink(a) }
		}
	case n < 7 && from != to:
		w.root.set(dst, from.copy(map[*modelInode]*modelInode{}))
		do = func(s *subject, _, b vfs.Entry) error {
			return s.withHandle(src, func(h *vfs.Handle) error {
				if to == nil && h.IsDir() && n%2 == 0 { // The checker requires each fork to be whole, and each base to have one.
					_, _, err := s.Fork(h, b, vfs.Lasting)
					return err
				}
				return vfskit.ErrorOf(s.Clone(h, b, true))
			})
		}
	case apart && (to == nil || !from.isDir() && !to.isDir()):
		w.root.set(src, nil)
		w.root.set(dst, from)
		do = func(s *subject, a, b vfs.Entry) error { return s.Rename(a, b, true) }
	case apart:
		w.root.set(src, to)
		w.root.set(dst, from)
		do = func(s *subject, a, b vfs.Entry) error { return s.Exchange(a, b) }
	default:
		return operation{}
	}
	return operation{do: func(s *subject) error { return s.with(src, dst, func(a, b vfs.Entry) error { return do(s, a, b) }) }}
}

func (w *workload) States() []string { return w.states }

func (w *workload) Open(disk device.Device) (faultkit.Store, error) {
	v, e, err := vfskit.OpenVolume(disk, w.options, w.zoneBytes)
	return &subject{Volume: v, Engine: e, workload: w, disk: disk}, err
}

// Check allows for what a power cut may well leave: no store yet, or one torn superblock.
func (w *workload) Check(disk device.Device) error {
	r, err := check.Device(disk, w.options, nil)
	if errors.Is(err, engine.ErrNoStore) {
		return nil
	}
	r.Repairable = faultkit.WithoutTornSuperblock(r.Repairable)
	return vfskit.ReportError(r, err)
}
