package engine

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// The input gets a right checksum, so that the fuzzer reaches what lies behind it.
func FuzzSuperblock(f *testing.F) {
	known := Features{"known": Additive}
	s := superblock{format: Format{Version: FormatVersion, Features: []Feature{"known"}}, generation: 3, kind: "test", tree: []byte("tree"), space: []byte("space")}
	s.log.Bytes = 4096
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if data = slices.Clone(data); len(data) >= superHeaderBytes {
			binary.LittleEndian.PutUint64(data[8:], xxh3.Hash(data[16:]))
		}
		disk := device.NewSimulated()
		file, err := disk.Create(superNames[0])
		check(t, err)
		_, err = file.WriteAt(data, 0)
		check(t, err)
		var supers superblockFiles
		if supers.read(disk, known, func(error) {}) == nil {
			read := supers.current.Load()
			if again, err := decodeSuperblock("", read.encode(), known); err != nil || again.log != read.log || !slices.Equal(again.format.Features, read.format.Features) {
				t.Fatalf("it does not encode as it decodes: %v", err)
			}
		}
	}, s.encode())
}

func FuzzLogRecords(f *testing.F) {
	e, err := Open(device.NewSimulated(), smallOptions(512))
	check(f, err)
	f.Cleanup(func() { check(f, e.Close()) })
	var seed []byte
	for _, valueBytes := range []int{10, e.logBytes / spillShare} {
		b := e.NewBatch()
		b.Put([]byte("key"), make([]byte, valueBytes))
		record, _, err := e.logRecord(b)
		check(f, err)
		seed = append(seed, record...)
	}
	testkit.Fuzz(f, 2*space.MaxSlotBytes, func(t *testing.T, data []byte) {
		if changes, _, err := e.readFrame(data); err != nil && !device.IsDamage(err) || !changes.Valid() {
			t.Fatalf("got %x, and %v", changes, err)
		}
	}, seed)
}
