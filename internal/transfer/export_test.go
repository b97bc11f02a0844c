package transfer

import (
	"bytes"
	"errors"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
)

// A stallingWriter calls meanwhile once, in the middle of an export.
type stallingWriter struct {
	bytes.Buffer
	meanwhile func()
}

func (w *stallingWriter) Write(p []byte) (int, error) {
	if w.Len() > 100_000 && w.meanwhile != nil {
		w.meanwhile()
		w.meanwhile = nil
	}
	return w.Buffer.Write(p)
}

func TestSlowExportIsOfOneViewAndStallsNoOne(t *testing.T) {
	disk, rng := device.NewSimulated(), testkit.Rand(1)
	f := vfskit.Open(t, disk, vfskit.RealOptions())
	f.FillWithNoise("a", rng, 100, 30_000)
	f.WriteAt(f.Handle("a/99"), []byte("pending"), 0)
	out := &stallingWriter{meanwhile: func() {
		f.ClonePath("a", "was")
		f.RemovePaths("a")
		f.ReleaseHeld()
		f.FillWithNoise("junk", rng, 100, 200_000)
		f.RemovePaths("junk")
		f.ReleaseHeld()
		testkit.Check(t, f.Collect(t.Context()))
		vfskit.WantTight(t, disk, 100*30_000)
	}}
	_, err := Export(t.Context(), f.Handle("a"), out, ExportOptions{})
	testkit.Check(t, errors.Join(err, vfskit.ErrorOf(Import(f.Volume, f.Entry("back"), out, ImportOptions{Privileged: true}))))
	f.WantSameLines("diff", f.DiffLines(f.Handle("was"), f.Handle("back")), nil)
	f.Quiesce()
	f.WantSound()
}
