package object

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"
	"testing"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func concat(s *Store, key string, spans ...Span) error {
	return s.Update(func(tx *Tx) error { return tx.Concat("b", key, spans...) })
}

func contents(t *testing.T, s *Store, key string) []byte {
	r, err := s.Open("b", key)
	check(t, err)
	defer r.Close()
	data, err := io.ReadAll(r)
	check(t, err)
	return data
}

func TestConcatCopiesOnlyTheSeams(t *testing.T) {
	const size, seam = 9 << 20, 4<<20 + 123
	disk := device.NewSimulated()
	s := openSimulated(t, disk)
	check(t, s.Put("b", "src", noise(size)))
	data := contents(t, s, "src")
	traffic := cost(t, s, func() {
		check(t, concat(s, "dst", Span{"b", "src", 0, seam}, Span{"b", "src", 123, size - 123}))
	})
	testkit.AtMost(t, "bytes written", traffic.BytesWritten, content.ChunkBytes+32<<10)
	testkit.AtMost(t, "bytes read", traffic.BytesRead, 2*content.ChunkBytes+8<<10)
	check(t, errors.Join(s.Delete("b", "src"), s.Collect(t.Context())))
	if !bytes.Equal(contents(t, openSimulated(t, disk.PowerCut(1)), "dst"), slices.Concat(data[:seam], data[123:])) {
		t.Error("the object is not its spans")
	}
}

func TestConcatRefusesWhatIsNotThere(t *testing.T) {
	s := openSimulated(t, device.NewSimulated())
	check(t, errors.Join(s.Put("b", "dst", noise(10)), s.Put("b", "huge", noise(0))))
	check(t, s.Update(func(tx *Tx) error { return tx.Truncate("b", "huge", MaxObjectBytes) }))
	huge := Span{"b", "huge", 0, MaxObjectBytes}
	for span, want := range map[Span]error{
		{"b", "none", 0, 0}: ErrNotFound, {"none", "dst", 0, 0}: ErrNoBucket, huge: ErrTooLarge,
		{"b", "dst", 1, 10}: fs.ErrInvalid, {"b", "dst", -1, 1}: fs.ErrInvalid, {"b", "dst", 1, -1}: fs.ErrInvalid,
	} {
		testkit.WantError(t, fmt.Sprint(span), concat(s, "dst", huge, span), want)
	}
	if got := contents(t, s, "dst"); len(got) != 10 {
		t.Errorf("%d bytes are left of 10", len(got))
	}
}

func TestConcatKeepsWhatIsReplacedMeanwhile(t *testing.T) {
	const size = 2 << 20
	disk := device.NewSimulated()
	s := openSimulated(t, disk)
	version := func(i byte) []byte { return slices.Concat([]byte{i}, testkit.Noise(testkit.Rand(int(i)), size-1)) }
	check(t, s.Put("b", "src", bytes.NewReader(version(0))))
	var replacing sync.WaitGroup
	replacing.Go(func() {
		for i := range byte(10) {
			testkit.WantError(t, "replacing", errors.Join(s.Put("b", "src", bytes.NewReader(version(i))), s.Collect(t.Context())), nil)
		}
	})
	const copies = 10
	for i := range copies {
		// The first span is copied, which leaves time for the second to die before it is shared.
		check(t, concat(s, fmt.Sprint(i), Span{"b", "src", 1, size - content.ChunkBytes}, Span{"b", "src", 0, size}))
	}
	replacing.Wait()
	s = openSimulated(t, disk.PowerCut(1))
	for i := range copies {
		got := contents(t, s, fmt.Sprint(i))
		if want := version(got[size-content.ChunkBytes]); !bytes.Equal(got, slices.Concat(want[1:][:size-content.ChunkBytes], want)) {
			t.Errorf("copy %d is not of one version", i)
		}
	}
}
