package check_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/osierfs/osier/internal/check"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
)

// verifyCost returns the number of keys that the checker reads. It must find nothing wrong.
func verifyCost(f *vfskit.Fixture) int {
	report, keysRead := check.VerifyKeys(f.Engine)
	testkit.Check(f.T, vfskit.ReportError(report, nil))
	return keysRead
}

func TestCheckFollowsWhatIsStoredAndNotTheClones(t *testing.T) {
	testkit.Bulky(t)
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("src", 20, 500)
	f.Populate("src/flat", 1, 10_000)
	f.Quiesce()
	alone := verifyCost(f)
	for i := range 1000 {
		f.ClonePath("src", fmt.Sprint("plain", i))
		f.ReleaseHeld()
	}
	// A flush may leave the first clones with runs of their own.
	many := verifyCost(f)
	testkit.AtMost(t, "keys read with 1,000 clones", many, 2*alone+3*1000)
	for i := range 100 {
		f.WriteAt(f.Handle(fmt.Sprintf("plain%d/flat/d0/f%d", i, i*97)), []byte("edit"), 0)
	}
	f.Quiesce()
	testkit.AtMost(t, "keys read for each clone with an edit", (verifyCost(f)-many)/100, 5*check.FewKeys)

	// Each of these doubles the entries, to 2^40 times as many.
	for i := range 40 {
		f.ClonePath("src", fmt.Sprint("src/copy", i))
	}
	f.Quiesce()
	f.WantSound()
	if entries := f.CurrentUsage().Entries; entries < 1<<54 {
		t.Errorf("only %d entries", entries)
	}
}

func TestCheckNamesADamagedFileInEveryClone(t *testing.T) {
	testkit.Bulky(t)
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, vfskit.RealOptions())
	f.Populate("a", 2, 3)
	data := testkit.Noise(testkit.Rand(1), 64<<10)
	f.WriteFile("a/d1/precious", data)
	f.ClonePath("a", "b")
	f.ClonePath("a", "rewritten")
	f.WriteAt(f.Handle("rewritten/d1/precious"), bytes.Repeat([]byte{1}, len(data)), 0)
	f.LinkPath("b/d1/precious", "link")
	f.ReleaseHeld()
	testkit.Check(t, f.Close())
	vfskit.Overwrite(t, disk, "osier.slots-64k", 100, []byte{^data[100]})

	r, err := check.Device(disk, vfskit.RealOptions(), nil)
	testkit.Check(t, err)
	var paths []string
	for _, d := range r.Damaged {
		paths = append(paths, d.Path)
	}
	if want := []string{"a/d1/precious", "b/d1/precious", "link"}; !slices.Equal(paths, want) || len(r.Faults) != 1 {
		t.Errorf("the checker reports %+v, want %q", r, want)
	}

	f = vfskit.Open(t, disk, vfskit.RealOptions())
	for i := range 40 {
		f.ClonePath("a", fmt.Sprint("a/copy", i))
	}
	if r, err := check.Volume(f.Engine, nil); err != nil || !r.Abridged || len(r.Damaged) != check.MaxReported {
		t.Errorf("of 2^40 damaged files it lists %d: %v", len(r.Damaged), err)
	}
}
