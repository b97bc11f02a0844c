package oldstore

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/tree"
)

// A store is filled in rounds. Each before the last has a codec of its own, and ends in
// a checkpoint. From LastCheckpoint on, the store is not closed; LogOnly is only in the log.
const (
	LastCheckpoint = 2
	LogOnly        = 3
)

// A Kind says how to test one package's stores.
type Kind[S io.Closer] struct {
	Name  string
	Start func(e *engine.Engine, round int) (S, error)
	// Fill makes every kind of record and change, under names of the round's own, and syncs.
	Fill     func(s S, round int)
	Open     func(folder string, readOnly bool) (S, error)
	Contents func(s S) string
	// Change makes a change and undoes it, and frees all that is dead.
	Change func(s S)
}

// Test opens each kept store as a user would: first for reading, then to recover and change it.
// Then it tries features and migrations on another copy.
func (k Kind[S]) Test(t *testing.T) {
	Each(t, func(folder string) string { return k.create(t, folder) }, func(t *testing.T, folder, want string) {
		if found := check(t, folder); !found.Unclosed || found.Height < 3 || found.Gotos == 0 || found.Extents == 0 {
			t.Errorf("the store lacks a log, a tall tree, GOTOs or extents: %+v", found.Shape)
		}
		for _, when := range []string{"read-only", "recovered", "opened again"} {
			s, err := k.Open(folder, when == "read-only")
			testkit.Check(t, err)
			Compare(t, when, k.Contents(s), want)
			if when == "recovered" {
				k.Change(s)
			}
			testkit.Check(t, s.Close())
			check(t, folder)
		}
		if path.Base(t.Name()) == firstStore {
			wantFirstFormat(t, folder)
		}
	})
	t.Run("upgrade", func(t *testing.T) { Each(t, nil, k.testUpgrade) })
}

func check(t *testing.T, folder string) engine.Findings {
	e, err := engine.Settings{ReadOnly: true}.Open(folder, "")
	testkit.Check(t, err)
	defer e.Close()
	found := e.Check(func(int64) {})
	if len(found.Faults)+len(found.Repaired) > 0 {
		t.Fatal(found.Faults, found.Repaired)
	}
	return found
}

// create makes a tall tree of little data, and a log that goes round its ring.
func (k Kind[S]) create(t *testing.T, folder string) (contents string) {
	disk, options := device.NewSimulated(), engine.DefaultOptions(k.Name)
	options.Tree = tree.Config{BlockBytes: 1 << 10, InlineBytes: 200, Fanout: 4, CacheBytes: 1 << 20}
	options.MemtableBytes, options.LogBytes, options.SyncDelay, options.MaintenanceDelay = 32<<10, 128<<10, time.Hour, time.Hour
	for round, codec := range []space.Codec{space.Zstd, space.None, space.MinLZ} {
		options.Codec, options.Tree.NodeBytes = codec, []int{4 << 10, 8 << 10, 4 << 10}[round]
		e, err := engine.Open(disk, options)
		testkit.Check(t, err)
		s, err := k.Start(e, round)
		testkit.Check(t, err)
		k.Fill(s, round)
		if round < LastCheckpoint {
			testkit.Check(t, s.Close())
			continue
		}
		fillRing(t, e, disk)
		held := e.LongView() // The checkpoint lists its root as garbage.
		testkit.Check(t, e.Checkpoint())
		held.Close()
		k.Fill(s, LogOnly)
		contents = k.Contents(s)
	}
	copyOut(t, disk.Kill(), folder)
	return contents
}

// fillRing changes nothing until the log is near the end of its file, so that the next large frame wraps.
func fillRing(t *testing.T, e *engine.Engine, disk device.Device) {
	log, err := disk.Open(journal.FileName)
	testkit.Check(t, err)
	size, err := log.Size()
	filler, end := []byte("\xff no such key"), make([]byte, 200)
	for b := e.NewBatch(); err == nil && !bytes.Contains(end, filler); {
		b.Delete(filler, 0)
		err = errors.Join(e.Commit(b), e.Sync(), device.ReadFull(log, journal.FileName, end, size-int64(len(end))))
	}
	testkit.Check(t, err)
}

func copyOut(t *testing.T, disk device.Device, folder string) {
	names, err := disk.List()
	testkit.Check(t, err)
	for _, name := range names {
		f, err := disk.Open(name)
		testkit.Check(t, err)
		data, err := io.ReadAll(io.NewSectionReader(f, 0, 1<<30))
		testkit.Check(t, err)
		testkit.Check(t, os.WriteFile(filepath.Join(folder, name), data, 0o600))
	}
}
