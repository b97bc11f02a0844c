package vfs

import (
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestPowerCuts(t *testing.T) {
	faultkit.PowerCuts(t, 2000, func(rng *rand.Rand) faultkit.Workload { return newWorkload(rng, 120, false) })
}

func TestIOErrors(t *testing.T) {
	faultkit.IOErrors(t, func(rng *rand.Rand) faultkit.Workload { return newWorkload(rng, 80, true) })
}

func TestUnlinkedFilesAreReclaimedAfterACrash(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	f.reopenWithZones(1 << 20)
	temp, _, err := f.CreateTemp(f.Root(), CreateSpec{Mode: syscall.S_IFREG})
	check(t, err)
	f.writeAt(temp, make([]byte, 1<<20), 0)
	f.mkdir("dir")
	h := f.writeFile("dir/open", testkit.Noise(testkit.Rand(1), 8<<20))
	f.removeAll("dir")
	f.settle()
	if len(f.readAll(h)) != 8<<20 {
		t.Fatal("the open file lost its contents")
	}
	after := openFixture(t, disk.PowerCut(1), realOptions())
	after.settle()
	testkit.AtMost(t, "keys", after.keys(), emptyKeys)
	testkit.AtMost(t, "bytes used", after.usage().UsedBytes, 64<<10)
}
