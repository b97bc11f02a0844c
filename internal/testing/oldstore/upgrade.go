package oldstore

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// wantFirstFormat requires what Osier 1.0.0 does of both superblocks: version 1, and no features.
func wantFirstFormat(t *testing.T, folder string) {
	const versionAt = 20
	for name, data := range readFolder(t, folder) {
		if strings.HasPrefix(name, "osier.super-") && !bytes.HasPrefix(data[versionAt:], []byte{1, 0}) {
			t.Errorf("%s has the version and features %x, so Osier 1.0.0 would refuse the store", name, data[versionAt:versionAt+2])
		}
	}
}

func (k Kind[S]) testUpgrade(t *testing.T, folder, contents string) {
	t.Run("unknown feature", func(t *testing.T) { k.testUnknownFeature(t, copyIn(t, folder)) })
	t.Run("migration", func(t *testing.T) { k.testMigration(t, copyIn(t, folder), contents) })
}

// laterOptions are those of a later Osier, which knows some more features. They
// are small, so that a migration of a kept store flushes many times.
func (k Kind[S]) laterOptions() engine.Options {
	options := faultkit.SmallOptions()
	options.Kind = k.Name
	options.MemtableBytes = 256 << 10
	options.Tree.NodeBytes, options.Tree.BlockBytes, options.Tree.InlineBytes = 32<<10, 4<<10, 16<<10
	return options
}

// testUnknownFeature has a later Osier use a feature, after which this one must refuse the store by name, and leave it alone.
func (k Kind[S]) testUnknownFeature(t *testing.T, disk *device.Simulated) {
	e, err := engine.Open(disk, k.laterOptions())
	testkit.Check(t, err)
	b := e.NewBatch()
	b.Needs(faultkit.AddedFeature)
	b.Put([]byte("\xff a later kind of key"), nil)
	testkit.Check(t, errors.Join(e.Commit(b), e.Sync()))
	folder := t.TempDir()
	copyOut(t, disk.Kill(), folder) // The key is only in the log.
	testkit.Check(t, e.Close())

	before := readFolder(t, folder)
	for _, readOnly := range []bool{true, false} {
		_, err := k.Open(folder, readOnly)
		if !errors.Is(err, engine.ErrNewerFormat) || !strings.Contains(err.Error(), string(faultkit.AddedFeature)) {
			t.Errorf("got %v, want a refusal that names %s", err, faultkit.AddedFeature)
		}
	}
	if !maps.EqualFunc(readFolder(t, folder), before, bytes.Equal) {
		t.Error("refusing the store has changed it")
	}
}

// testMigration cuts the power throughout a migration. The store must then be as it
// was, and open in this Osier; or be wholly migrated, and be refused by this Osier.
func (k Kind[S]) testMigration(t *testing.T, disk *device.Simulated, contents string) {
	e, err := engine.Open(disk, k.laterOptions())
	testkit.Check(t, err)
	before, err := faultkit.ListKeys(e)
	testkit.Check(t, err)
	cuts := cutPowerDuring(disk, func() { testkit.Check(t, faultkit.MoveKeys(e)) })
	after, err := faultkit.ListKeys(e)
	testkit.Check(t, err)

	outcomes := map[bool]int{}
	for i, cut := range append(cuts, disk.PowerCut(0)) {
		migrated, err := k.verifyCut(cut, before, after)
		if err != nil {
			t.Fatalf("after power cut %d of %d: %v", i, len(cuts), err)
		}
		if i == len(cuts) && !migrated {
			t.Error("the migration was not durable when it returned")
		}
		outcomes[migrated]++
	}
	t.Logf("%d cuts left the store as it was, and %d migrated", outcomes[false], outcomes[true])
	if before == after || outcomes[false] == 0 {
		t.Error("the migration changed nothing, or no cut came before its end")
	}

	// Migrating back shows that nothing was lost on the way.
	testkit.Check(t, faultkit.MoveKeysBack(e))
	s, err := k.Start(e, 0)
	testkit.Check(t, err)
	Compare(t, "migrated there and back", k.Contents(s), contents)
	testkit.Check(t, s.Close())
}

// cutPowerDuring returns the disk as power cuts during some work would leave it: one at each sync,
// and one at every so many writes. The engine's own tests cut smaller stores at every write.
func cutPowerDuring(disk *device.Simulated, work func()) (cuts []*device.Simulated) {
	stride := 50
	if testing.Short() {
		stride = 1000
	}
	var mu sync.Mutex
	writes := 0
	disk.Intercept(func(op device.Op, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		if op == device.OpWrite {
			writes++
		}
		if op == device.OpSync || op == device.OpWrite && writes%stride == 0 {
			cuts = append(cuts, disk.PowerCut(uint64(len(cuts))))
		}
		return nil
	})
	work()
	disk.Intercept(nil)
	mu.Lock()
	defer mu.Unlock()
	return cuts
}

// verifyCut requires a store to be sound, and to hold one of two lists of keys, as its features say.
func (k Kind[S]) verifyCut(disk *device.Simulated, before, after string) (migrated bool, _ error) {
	options := k.laterOptions()
	options.ReadOnly = true
	e, err := engine.Open(disk, options)
	if err != nil {
		return false, err
	}
	migrated = e.Format().Has(faultkit.MovedFeature)
	keys, err := faultkit.ListKeys(e)
	faults := e.Check(func(int64) {}).Faults
	if err := errors.Join(err, errors.Join(faults...), e.Close()); err != nil {
		return false, err
	}
	if migrated && keys != after || !migrated && keys != before {
		return false, fmt.Errorf("its keys do not go with its features, %v", e.Format().Features)
	}

	options.Features = engine.DefaultOptions(k.Name).Features
	e, err = engine.Open(disk, options)
	switch {
	case migrated && errors.Is(err, engine.ErrNewerFormat):
		return true, nil
	case err != nil:
		return false, err
	case migrated:
		return false, errors.Join(errors.New("an Osier without the feature opens it"), e.Close())
	}
	return false, e.Close()
}

func readFolder(t *testing.T, folder string) map[string][]byte {
	entries, err := os.ReadDir(folder)
	testkit.Check(t, err)
	files := map[string][]byte{}
	for _, entry := range entries {
		files[entry.Name()], err = os.ReadFile(filepath.Join(folder, entry.Name()))
		testkit.Check(t, err)
	}
	return files
}

// copyIn returns a simulated disk with a folder's files on it, all durable.
func copyIn(t *testing.T, folder string) *device.Simulated {
	disk := device.NewSimulated()
	for name, data := range readFolder(t, folder) {
		f, err := disk.Create(name)
		testkit.Check(t, err)
		_, err = f.WriteAt(data, 0)
		testkit.Check(t, errors.Join(err, f.Sync()))
	}
	testkit.Check(t, disk.Sync())
	return disk
}
