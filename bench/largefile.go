package main

import (
	"bytes"
	"encoding/binary"
	"io"
	"os"
)

const mib = 1 << 20

// largeFile writes, reads, patches and unlinks one file (BetrFS 0.2, §7.2 and §7.3).
func largeFile(t *trial) {
	f := t.openFiles()
	pieces := t.scaled(2048)
	// Every piece is the same noise apart from its number, since generating more would take as long as writing it.
	buffer := noise(0, mib)
	piece := func(i int) []byte { return binary.LittleEndian.AppendUint64(buffer[:0], uint64(i))[:mib] }
	t.time("Write 2 GiB and fsync", func() {
		out := f.openFile("file", os.O_WRONLY|os.O_CREATE)
		for i := range pieces {
			must(out.Write(piece(i)))
		}
		check(out.Sync())
		check(out.Close())
	})

	got := make([]byte, mib)
	read := func(each func(i int)) {
		in := f.openFile("file", os.O_RDONLY)
		defer in.Close()
		for i := range pieces {
			must(io.ReadFull(in, got))
			each(i)
		}
	}
	f.restartCold()
	t.time("Cold read", func() { read(func(i int) { expect("a piece's number", binary.LittleEndian.Uint64(got), uint64(i)) }) })

	writes := t.scaled(65536)
	patched := make([][]int, pieces) // for each piece, the writes that fall in it
	offset := func(i int) int { return int(mix(uint64(i)) % uint64(pieces*mib/4) * 4) }
	f.restartCold()
	t.time("65,536 writes of 4 bytes, cold, and fsync", func() {
		out := f.openFile("file", os.O_WRONLY)
		patch := make([]byte, 4)
		for i := range writes {
			must(out.WriteAt(fill(patch, uint64(i)), int64(offset(i))))
		}
		check(out.Sync())
		check(out.Close())
	})
	for i := range writes {
		patched[offset(i)/mib] = append(patched[offset(i)/mib], i)
	}
	f.restartCold()
	want := make([]byte, mib)
	read(func(i int) {
		copy(want, piece(i))
		for _, write := range patched[i] {
			fill(want[offset(write)%mib:][:4], uint64(write))
		}
		expect("whether a piece is right", bytes.Equal(got, want), true)
	})

	f.restartCold()
	t.time("Cold unlink and sync", func() {
		f.unlink("file")
		f.sync()
	})
}
