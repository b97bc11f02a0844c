package space

import (
	"bytes"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/wire"
)

func open(state []byte) (*Space, error) {
	return Open(device.NewReserve(device.NewSimulated(), 0), state, Options{OnRepair: func(error) {}})
}

func FuzzState(f *testing.F) {
	s, err := open(nil)
	testkit.Check(f, err)
	ref, err := s.Write(make([]byte, 5000))
	testkit.Check(f, err)
	testkit.Check(f, s.Retain(ref))
	state, _, err := s.PrepareCheckpoint()
	testkit.Check(f, err)
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if s, err := open(data); err == nil {
			if _, err := open(s.encodeState()); err != nil {
				t.Fatalf("it does not encode as it decodes: %v", err)
			}
		}
	}, state)
}

// Using any Ref that decodes may allocate a few times the largest slot, but no more, however high
// its slot number is.
func FuzzRef(f *testing.F) {
	testkit.Fuzz(f, 4*MaxSlotBytes, func(t *testing.T, data []byte) {
		r := wire.NewReader(data)
		if ref := ReadRef(&r); !ref.IsZero() {
			s, err := open(nil)
			testkit.Check(t, err)
			if s.Pin(ref) == nil {
				s.Unpin(ref)
			}
			if _, err := s.ReadPacked(ref, ref); !device.IsDamage(err) && ref.Sum != checksum(make([]byte, ref.Size)) {
				t.Fatalf("reading %+v from an empty store: %v", ref, err)
			}
		}
	}, Ref{Slot: makeSlot(3, 1<<30), Sum: 1, Offset: 4096, Size: 100, Length: 300, Codec: Zstd}.Append(nil))
}

func FuzzCodecs(f *testing.F) {
	plain := bytes.Repeat([]byte("some text to compress, "), 40)
	var seeds [][]byte
	for _, c := range []Codec{MinLZ, Zstd} {
		stored, _ := c.encode(new([]byte), plain, len(plain))
		seeds = append(seeds, stored)
	}
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		for i, c := range []Codec{MinLZ, Zstd} {
			got := make([]byte, len(plain))
			if ok := c.decompress(got, data); bytes.Equal(data, seeds[i]) && (!ok || !bytes.Equal(got, plain)) {
				t.Fatalf("codec %d does not give back what it was given", c)
			}
		}
	}, seeds...)
}
