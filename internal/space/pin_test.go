package space

import (
	"errors"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// A long view pins a memtable's extents again and later unpins them all, so none of those pins may fail.
func TestASecondPinReadsNothing(t *testing.T) {
	disk := device.NewSimulated()
	s, err := Open(device.NewReserve(disk, 0), nil, Options{OnRepair: func(error) {}})
	testkit.Check(t, err)
	var last Ref
	for page := range residentPages + 1 {
		last = Ref{Slot: makeSlot(0, page*slotsPerPage), Size: 1}
		testkit.Check(t, errors.Join(s.Pin(last), s.Retain(last)))
	}
	_, _, err = s.PrepareCheckpoint() // It unloads the last page of counts.
	testkit.Check(t, err)

	disk.Intercept(func(device.Op, string) error { return syscall.EIO })
	testkit.WantError(t, "a second pin", s.Pin(last), nil)
	_, err = s.Count(last.Slot)
	testkit.WantError(t, "reading its count", err, syscall.EIO)
}
