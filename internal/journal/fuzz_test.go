package journal

import (
	"bytes"
	"errors"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// The input is the durable mark and then the ring. Whatever it is, recovery must return the frames
// that were written, from the first on, and must fail if it returns too few.
func FuzzRecover(f *testing.F) {
	layout := Layout{StoreID: 7, Bytes: 200, Start: Position{Offset: 150}}
	records := [][]byte{[]byte("first"), []byte("round the end of the ring"), []byte("not synced")}
	disk := device.NewSimulated()
	testkit.Check(f, Create(disk, layout.Bytes))
	j, err := Open(disk, layout, false)
	testkit.Check(f, err)
	j.nonce = 1 // Every process of the fuzzer must make the same log.
	for i, record := range records {
		testkit.Check(f, j.Append(record))
		end, err := j.Seal()
		testkit.Check(f, err)
		if i < 2 {
			testkit.Check(f, j.MarkDurable(end))
		}
	}
	seed := make([]byte, markBytes+layout.Bytes)
	testkit.Check(f, errors.Join(j.read(seed[:markBytes], 0), j.read(seed[markBytes:], ringStart)))

	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		j, err := Open(device.NewSimulated(), layout, false)
		testkit.Check(t, err)
		split := min(len(data), markBytes)
		testkit.Check(t, errors.Join(j.write(data[:split], 0), j.write(data[split:], ringStart)))
		frames, err := j.Recover(false, func([]byte) (bool, error) { return true, nil })
		if err == nil && len(frames) < 2 || err != nil && !device.IsDamage(err) {
			t.Fatalf("%d frames, and %v", len(frames), err)
		}
		for i, frame := range frames {
			if !bytes.Equal(frame.Body, records[i]) {
				t.Fatalf("frame %d is %q", i, frame.Body)
			}
		}
	}, seed)
}
