package vfs_test

import (
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestPowerCuts(t *testing.T) {
	faultkit.PowerCuts(t, 2000, func(rng *rand.Rand) faultkit.Workload { return newWorkload(rng, 120, false) })
}

func TestIOErrors(t *testing.T) {
	faultkit.IOErrors(t, func(rng *rand.Rand) faultkit.Workload { return newWorkload(rng, 80, true) })
}

func TestUnlinkedFilesAreReclaimedAfterACrash(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, vfskit.RealOptions())
	f.ReopenWithZones(1 << 20)
	temp, _, err := f.CreateTemp(f.Root(), vfs.CreateSpec{Mode: syscall.S_IFREG})
	testkit.Check(t, err)
	f.WriteAt(temp, make([]byte, 1<<20), 0)
	f.Mkdir("dir")
	h := f.WriteFile("dir/open", testkit.Noise(testkit.Rand(1), 8<<20))
	f.RemovePaths("dir")
	f.Quiesce()
	if len(f.ReadAll(h)) != 8<<20 {
		t.Fatal("the open file lost its contents")
	}
	after := vfskit.Open(t, disk.PowerCut(1), vfskit.RealOptions())
	after.Quiesce()
	testkit.AtMost(t, "keys", after.CountKeys(), vfskit.EmptyKeys)
	testkit.AtMost(t, "bytes used", after.CurrentUsage().UsedBytes, 64<<10)
}
