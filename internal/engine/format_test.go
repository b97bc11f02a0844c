package engine_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// featureKey is stored only by batches that need faultkit.AddedFeature.
const featureKey = "added"

func put(e *engine.Engine, key string, value []byte) error {
	b := e.NewBatch()
	defer b.Discard()
	if strings.Contains(key, featureKey) {
		b.Needs(faultkit.AddedFeature)
	}
	if err := e.MakeRoom(); err != nil {
		return err
	}
	if err := b.Store([]byte(key), value); err != nil {
		return err
	}
	return e.Commit(b)
}

// describe lists the migrations that a store has had, and its keys. It fails if a key lacks its feature.
func describe(e *engine.Engine) (string, error) {
	keys, err := faultkit.ListKeys(e)
	format := e.Format()
	if err == nil && strings.Contains(keys, featureKey) && !format.Has(faultkit.AddedFeature) {
		err = errors.New("the store uses a feature that its superblock does not list")
	}
	for _, f := range []engine.Feature{faultkit.MovedBackFeature, faultkit.MovedFeature} {
		if format.Has(f) {
			keys = string(f) + "\n" + keys
		}
	}
	return keys, err
}

// upgradeScript is a workload of puts and syncs, among which a feature is first used and two migrations run.
func upgradeScript(rng *rand.Rand) faultkit.Workload {
	s := &faultkit.Script[*engine.Engine]{Start: func(e *engine.Engine) (*engine.Engine, error) { return e, nil }, State: describe}
	model, heading, prefix := map[string][]byte{}, "", ""
	state := func() string {
		text := heading
		for _, key := range slices.Sorted(maps.Keys(model)) {
			text += faultkit.KeyLine(prefix+key, model[key])
		}
		return text
	}
	addPuts := func(n int, name string) {
		for range n {
			key, value := fmt.Sprint(name, rng.IntN(100)), testkit.Data(rng, 100+rng.IntN(150))
			model[key] = slices.Clone(value)
			key = prefix + key
			s.Add(func(e *engine.Engine) error { return put(e, key, value) }, false, state())
			if rng.IntN(10) == 0 {
				s.Add((*engine.Engine).Sync, true, state())
			}
		}
	}
	addMigration := func(migrate func(*engine.Engine) error, f engine.Feature, newPrefix string) {
		for _, value := range model {
			slices.Reverse(value)
		}
		heading += string(f) + "\n"
		prefix = newPrefix
		s.Add(migrate, true, state())
	}
	addPuts(50, "key")
	addMigration(faultkit.MoveKeys, faultkit.MovedFeature, faultkit.MovedPrefix)
	addPuts(5, "key")
	addPuts(3, featureKey)
	addMigration(faultkit.MoveKeysBack, faultkit.MovedBackFeature, "")
	addPuts(3, "key")
	return s
}

func TestPowerCutsLeaveFeaturesAndMigrationsWhole(t *testing.T) {
	faultkit.PowerCuts(t, 1500, upgradeScript)
}

func TestIOErrorsLeaveFeaturesAndMigrationsWhole(t *testing.T) { faultkit.IOErrors(t, upgradeScript) }

func open(t *testing.T, disk device.Device) *engine.Engine {
	t.Helper()
	e, err := engine.Open(disk, faultkit.SmallOptions())
	testkit.Check(t, err)
	t.Cleanup(func() { _ = e.Close() }) // Tests that care have closed it themselves.
	return e
}

// filled returns an engine with enough keys that a migration flushes many times, and what describe says of it.
func filled(t *testing.T, disk device.Device) (*engine.Engine, string) {
	e, rng := open(t, disk), testkit.Rand(1)
	for i := range 500 {
		testkit.Check(t, put(e, fmt.Sprint("key", i), testkit.Noise(rng, 100+rng.IntN(200))))
	}
	state, err := describe(e)
	testkit.Check(t, err)
	return e, state
}

// wantState requires a store to hold a state, and to be sound: no reference count may have leaked.
func wantState(t *testing.T, e *engine.Engine, want string) {
	t.Helper()
	got, err := describe(e)
	testkit.Check(t, errors.Join(err, errors.Join(e.Check(func(int64) {}).Faults...)))
	if got != want {
		t.Fatalf("the store holds\n%.300s\nand not\n%.300s", got, want)
	}
}

func usedBytes(t *testing.T, e *engine.Engine) int64 {
	testkit.Check(t, e.Collect(t.Context()))
	stats, err := e.Stats()
	testkit.Check(t, err)
	return stats.UsedBytes
}

func TestUnknownFeaturesAreRefusedByName(t *testing.T) {
	disk := device.NewSimulated()
	e := open(t, disk)
	testkit.Check(t, errors.Join(put(e, featureKey, nil), faultkit.MoveKeys(e), faultkit.MoveKeysBack(e), e.Close()))
	older := faultkit.SmallOptions()
	older.Features = engine.Features{faultkit.MovedFeature: engine.Migrated}
	for _, older.Salvage = range []bool{false, true} {
		_, err := engine.Open(disk, older)
		const want = `the store needs a newer Osier: it uses features that this one lacks: "test-added", "test-moved-back"`
		if !errors.Is(err, engine.ErrNewerFormat) || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestOnlyTheFirstUseOfAFeatureCostsSyncs(t *testing.T) {
	e := open(t, device.NewSimulated())
	syncs := func() int64 {
		stats, err := e.Stats()
		testkit.Check(t, err)
		return stats.Syncs
	}
	before := syncs()
	for range 10 {
		testkit.Check(t, put(e, featureKey, nil))
	}
	testkit.AtMost(t, "syncs", syncs()-before, 2)
}

// A checkpoint that was prepared before a feature was set must not write a superblock without it.
func TestAFeatureOutlastsACheckpointThatIsUnderWay(t *testing.T) {
	disk := device.NewSimulated()
	e := open(t, disk)
	testkit.Check(t, put(e, "key", nil))
	var once sync.Once
	disk.Intercept(func(op device.Op, name string) (err error) {
		if op == device.OpSync && name == "osier.counts" {
			once.Do(func() { err = put(e, featureKey, nil) })
		}
		return err
	})
	testkit.Check(t, errors.Join(e.Checkpoint(), e.Sync()))
	wantState(t, open(t, disk.PowerCut(1)), faultkit.KeyLine(featureKey, nil)+faultkit.KeyLine("key", nil))
}

// overwriteThen is a migration that flushes many changes, and then ends as last does.
func overwriteThen(e *engine.Engine, last func() error) engine.Rewrite {
	return func(_ engine.View, commit func(*engine.Batch) error) error {
		b, rng := e.NewBatch(), testkit.Rand(2)
		defer b.Discard()
		for i := range 500 {
			if err := b.Store(fmt.Append(nil, "key", i), testkit.Noise(rng, 100+rng.IntN(200))); err != nil {
				return err
			}
			if err := commit(b); err != nil {
				return err
			}
		}
		return last()
	}
}

func TestAFailedMigrationIsUndoneAndLeaksNothing(t *testing.T) {
	disk := device.NewSimulated()
	e, before := filled(t, disk)
	used := usedBytes(t, e)
	err := e.Migrate(faultkit.MovedFeature, overwriteThen(e, func() error {
		during, err := describe(e)
		if err != nil || during != before {
			t.Errorf("a reader sees a migration that is not done, or %v", err)
		}
		if put(e, "meanwhile", nil) == nil {
			t.Error("a commit got in during a migration")
		}
		return context.Canceled
	}))
	testkit.WantError(t, "the migration", err, context.Canceled)
	wantState(t, e, before)
	testkit.AtMost(t, "bytes in use", usedBytes(t, e), used)
	testkit.Check(t, e.Close())
	wantState(t, open(t, disk), before)
}

func TestAFailedMigrationOfAnEmptyStoreIsUndone(t *testing.T) {
	e := open(t, device.NewSimulated())
	err := e.Migrate(faultkit.MovedFeature, overwriteThen(e, func() error { return context.Canceled }))
	testkit.WantError(t, "the migration", err, context.Canceled)
	wantState(t, e, "")
	testkit.AtMost(t, "bytes in use", usedBytes(t, e), 0)
}

// Close takes a checkpoint of its own, which must not record the half of a migration that is done.
func TestCloseDuringAMigrationThatFails(t *testing.T) {
	disk := device.NewSimulated()
	e, before := filled(t, disk)
	closed := make(chan error)
	err := e.Migrate(faultkit.MovedFeature, overwriteThen(e, func() error {
		go func() { closed <- e.Close() }()
		for e.Failure() == nil {
			runtime.Gosched()
		}
		return e.Failure()
	}))
	testkit.WantError(t, "the migration", err, engine.ErrClosed)
	testkit.Check(t, <-closed)
	wantState(t, open(t, disk), before)
}

func TestCloseAfterAMigrationThatPanics(t *testing.T) {
	disk := device.NewSimulated()
	e, before := filled(t, disk)
	func() {
		defer func() {
			if recover() == nil {
				t.Error("the panic was swallowed")
			}
		}()
		_ = e.Migrate(faultkit.MovedFeature, overwriteThen(e, func() error { panic("a bug") }))
	}()
	_ = e.Close() // It reports the panic.
	wantState(t, open(t, disk), before)
}

// A store that had a migration's feature without the migration would never get it.
func TestOnlyAMigrationSetsItsFeature(t *testing.T) {
	e, before := filled(t, device.NewSimulated())
	commit := func(f engine.Feature) error {
		b := e.NewBatch()
		b.Needs(f)
		b.Delete([]byte("missing"), 0)
		return e.Commit(b)
	}
	for what, err := range map[string]error{
		"a batch before its migration":       commit(faultkit.MovedFeature),
		"a batch with an unknown feature":    commit("unknown"),
		"a migration of an additive feature": e.Migrate(faultkit.AddedFeature, overwriteThen(e, func() error { return nil })),
	} {
		if err == nil || len(e.Format().Features) > 0 {
			t.Errorf("%s: got %v, and the features %v", what, err, e.Format().Features)
		}
	}
	wantState(t, e, before)
	testkit.Check(t, errors.Join(faultkit.MoveKeys(e), commit(faultkit.MovedFeature)))
}

func TestAMigrationThatFillsTheDiskIsUndoneAndCanBeTriedAgain(t *testing.T) {
	disk := device.NewSimulated()
	e, before := filled(t, disk)
	testkit.Check(t, e.Collect(t.Context()))
	base := disk.UsedBytes()
	const maxFailures = 200
	failures := 0
	for ; failures < maxFailures; failures++ {
		disk.SetCapacity(base + int64(failures)*100<<10)
		err := faultkit.MoveKeys(e)
		if err == nil {
			break
		}
		testkit.WantError(t, "the migration", err, syscall.ENOSPC)
		testkit.Check(t, errors.Join(e.Failure(), e.Maintain()))
		wantState(t, e, before)
	}
	if failures < 5 || failures == maxFailures {
		t.Fatalf("the migration failed %d times, with more room each time", failures)
	}
	disk.SetCapacity(1 << 40)
	testkit.Check(t, faultkit.MoveKeysBack(e))
	wantState(t, e, string(faultkit.MovedFeature)+"\n"+string(faultkit.MovedBackFeature)+"\n"+before)
}

func TestAMigrationRunsOnceAndFreesWhatItReplaced(t *testing.T) {
	e, _ := filled(t, device.NewSimulated())
	used := usedBytes(t, e)
	testkit.Check(t, faultkit.MoveKeys(e))
	after, err := describe(e)
	testkit.Check(t, errors.Join(err, faultkit.MoveKeys(e)))
	wantState(t, e, after)
	testkit.AtMost(t, "bytes in use", usedBytes(t, e), used*5/4)
}

func TestAReadOnlyStoreGetsNoFeature(t *testing.T) {
	disk := device.NewSimulated()
	testkit.Check(t, open(t, disk).Close())
	options := faultkit.SmallOptions()
	options.ReadOnly = true
	e, err := engine.Open(disk, options)
	testkit.Check(t, err)
	disk.Intercept(func(op device.Op, name string) error {
		if op != device.OpRead {
			t.Errorf("it has written to %s", name)
		}
		return nil
	})
	testkit.WantError(t, "a feature", e.EnableFeature(faultkit.AddedFeature), syscall.EROFS)
	testkit.WantError(t, "a migration", faultkit.MoveKeys(e), syscall.EROFS)
	testkit.Check(t, e.Close())
}
