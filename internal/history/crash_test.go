package history

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// The state of the root, and of each snapshot, is the one byte in its file "f", which has hard links.

func createStateFile(v *vfs.Volume) error {
	h, _, err := v.Create(vfs.Entry{Dir: v.Root(), Name: "f"}, vfs.CreateSpec{Mode: syscall.S_IFREG | 0o644})
	release(h)
	return err
}

func withStateFile(v *vfs.Volume, dir string, use func(*vfs.Handle) error) error {
	h, err := open(v, path.Join(dir, "f"))
	if err != nil {
		return err
	}
	defer release(h)
	return use(h)
}

// describe returns the state of each snapshot with its kind, that of the root, and the number of jumps.
func describe(v *vfs.Volume) (text string, _ error) {
	add := func(dir, label string) error {
		return withStateFile(v, dir, func(h *vfs.Handle) error {
			var state [1]byte
			_, err := h.ReadAt(state[:], 0)
			text += fmt.Sprintf("%s:%d ", label, state[0])
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		})
	}
	catalog, err := ReadCatalog(v, v.Snapshots)
	for _, s := range catalog {
		err = errors.Join(err, add(s.Path(), s.Kind.String()))
	}
	rootErr := add(".", "root")
	jumps, _, trailErr := readTrail(v.Root())
	if vfs.IsMissing(rootErr) {
		return text, err
	}
	return fmt.Sprint(text, len(jumps)), errors.Join(err, rootErr, trailErr)
}

func TestPowerCutsNeverSplitAnUndo(t *testing.T) {
	faultkit.PowerCuts(t, 150, func(rng *rand.Rand) faultkit.Workload {
		script := &faultkit.Script[*vfs.Volume]{Start: func(e *engine.Engine) (*vfs.Volume, error) { return vfs.Start(e, 0) }, State: describe}
		var stack []byte
		var state byte
		snapshots, jumps := "", 0
		add := func(durable bool, do func(v *vfs.Volume) error) {
			script.Add(do, durable, fmt.Sprintf("%sroot:%d %d", snapshots, state, jumps))
		}
		add(false, createStateFile)
		add(false, func(v *vfs.Volume) error {
			return withStateFile(v, ".", func(h *vfs.Handle) error { return vfskit.ErrorOf(v.Link(h, vfs.Entry{Dir: v.Root(), Name: "link"})) })
		})
		for step := range byte(3) {
			if len(stack) == 0 || rng.IntN(2) == 0 {
				kind := Kind(rng.IntN(2))
				stack, snapshots = append(stack, state), fmt.Sprintf("%s%v:%d ", snapshots, kind, state)
				add(false, func(v *vfs.Volume) error {
					return vfskit.ErrorOf(v.CreateTaggedSnapshot(v.Root(), fmt.Sprint(step), encodeSnapshotTag(kind, storedSchedule{})))
				})
			}
			state = step + 1
			add(false, func(v *vfs.Volume) error {
				return withStateFile(v, ".", func(h *vfs.Handle) error { return vfskit.ErrorOf(h.WriteAt([]byte{step + 1}, 0)) })
			})
			if step == 2 || rng.IntN(2) == 0 {
				snapshots, state, jumps = fmt.Sprintf("%s%v:%d ", snapshots, Kept, state), stack[len(stack)-1], jumps+1
				add(true, func(v *vfs.Volume) error { return vfskit.ErrorOf(Undo(context.Background(), v, Owner{v}, v.Root())) })
			}
		}
		return script
	})
}
