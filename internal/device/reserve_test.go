package device

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// A stallingDevice calls a function in the middle of each allocation.
type stallingDevice struct {
	Device
	stall func()
}

type stallingFile struct {
	File
	stall func()
}

func (d stallingDevice) Create(name string) (File, error) {
	f, err := d.Device.Create(name)
	return stallingFile{f, d.stall}, err
}

func (f stallingFile) Allocate(off, n int64) error {
	if n > 0 {
		f.stall()
	}
	return f.File.Allocate(off, n)
}

// Hold checks the cap first, and records its room only once the host has allocated it. A Take that
// comes in between must not be given the same room.
func TestHoldAndTakeTogetherStayWithinTheCap(t *testing.T) {
	const capBytes, checkpointBytes = 10 << 20, 1 << 20
	var r *Reserve
	var taker sync.WaitGroup
	var takeErr error
	r = NewReserve(stallingDevice{NewSimulated(), func() {
		taken := make(chan struct{})
		taker.Go(func() {
			takeErr = r.Take(6 << 20)
			close(taken)
		})
		select {
		case <-taken:
		case <-time.After(100 * time.Millisecond): // Take is waiting for Hold, as it should.
		}
	}}, checkpointBytes)
	r.Cap(capBytes)
	err := r.Hold(8 << 20)
	taker.Wait()
	testkit.Check(t, errors.Join(err, takeErr))
	testkit.AtMost(t, "bytes in slots and in reserve", r.Taken()+r.Held(), capBytes)

	if err := r.Take(capBytes - r.Taken() - checkpointBytes + 1); !IsFull(err) {
		t.Errorf("a slot in the reserve's last bytes: got %v", err)
	}
	testkit.AtMost(t, "bytes after a refusal", r.Taken()+r.Held(), capBytes)
}
