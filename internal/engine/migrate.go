package engine

import (
	"errors"
	"math"
	"slices"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/tree"
)

var (
	errMigrating         = errors.New("the store takes no other change while it is being migrated")
	errMigrationPanicked = errors.New("a migration has panicked")
)

// A Rewrite is the work of one migration. It reads the store as it was from old, and passes its
// changes to commit, in batches of up to a MiB or so. Its changes do not show in old, but each
// applies on top of those before it, so a Clone or a Patch does act on them.
//
// Moving keys by Clone keeps what clones and snapshots share. Putting them one by one
// gives each clone a copy of its own, which may take far more room than the store does.
//
// It runs under the engine's locks, so it may use only old, commit and batches: a call of
// MakeRoom, LongView or Checkpoint would wait for ever.
type Rewrite func(old View, commit func(*Batch) error) error

// Migrate rewrites what the store holds and sets a Migrated feature, as one atomic and durable change,
// which need not fit in the log or in memory. It does nothing if the store has the feature already. After an error
// or a crash, the store is either as it was, without the feature, or wholly migrated.
//
// The changes bypass the log and go into a new root of the DAG, which no reader or checkpoint sees
// until the end. Then one superblock switches to that root and lists the feature. No slot is freed
// until then, so the disk needs room for all that is written, with nodes that are rewritten on the way.
//
// The caller must hold whatever lock its readers and writers take, and have committed all that they
// left pending. A change made meanwhile would be in the old form, so Commit fails. A View that is open
// keeps the old contents, so a reader that decodes by feature must call Format under that lock too,
// when it opens its View. Opening or closing a LongView waits for the migration.
func (e *Engine) Migrate(f Feature, rewrite Rewrite) error {
	if e.Format().Has(f) {
		return nil
	}
	if err := e.checkFeature(f, Migrated); err != nil {
		return err
	}
	if err := e.MakeRoom(); err != nil {
		return err
	}

	// Whether it succeeds or not, one of the two roots is garbage afterwards.
	defer e.scheduleMaintenance()
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if err := e.Failure(); err != nil || e.Format().Has(f) {
		return err
	}
	e.setMigrating(true)
	defer e.setMigrating(false)
	// With no memtable left, the root alone is the store, and nothing in the log is replayed over the new one.
	if err := e.flushAll(); err != nil {
		return e.refuseWritesUnlessFull(err)
	}
	if err := e.replaceRoot(f, rewrite); err != nil {
		return err
	}
	e.releaseBefore(e.supers.current.Load().log.Start)
	return nil
}

func (e *Engine) setMigrating(migrating bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.migrating = migrating
}

// replaceRoot builds the migrated root and switches to it, or goes back to the old one. It holds treeMu
// throughout, because the writer's root is not the published one meanwhile. The caller holds checkpointMu.
func (e *Engine) replaceRoot(f Feature, rewrite Rewrite) error {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	if err := e.failureBesidesClosing(); err != nil {
		return err
	}
	assert.That(len(e.state.Load().Memtables) == 0, "a migration starts with every commit in the root")
	oldRoot := e.writer.Root()
	if err := e.writer.RetainRoot(); err != nil {
		return err
	}
	m := &migration{engine: e, memtable: tree.NewMemtable(), features: []Feature{f}}
	// A panic releases the locks on its way up, and a deferred Close would then checkpoint half a migration.
	returned := false
	defer func() {
		if !returned {
			_ = e.refuseWrites(errMigrationPanicked)
		}
	}()
	err := m.run(rewrite)
	returned = true
	if err != nil {
		return errors.Join(err, e.revertTo(oldRoot))
	}
	if err := m.checkpoint(); err != nil {
		return err // The engine refuses writes. The next Open finds whichever superblock arrived.
	}
	e.publishRoot(0)
	if _, err := e.writer.ReleaseRoot(oldRoot); err != nil {
		_ = e.refuseWrites(err) // The migration is durable all the same. The next Commit reports this.
	}
	return nil
}

// revertTo undoes a migration that has failed, so that no checkpoint records half of it.
func (e *Engine) revertTo(oldRoot tree.Root) error {
	if e.failureBesidesClosing() != nil {
		return nil //nolint:nilerr // There will be no more checkpoints, so there is nothing to undo.
	}
	if err := e.writer.RevertTo(oldRoot); err != nil {
		return e.refuseWrites(err)
	}
	if _, err := e.writer.ReleaseRoot(oldRoot); err != nil {
		return e.refuseWrites(err)
	}
	return nil
}

// A migration gathers a Rewrite's changes in a memtable of its own, and applies that to the writer's root when it is full.
type migration struct {
	engine   *Engine
	memtable *tree.Memtable
	features []Feature // the migration's own, and those that its batches need
	err      error     // of the first commit that failed, in case the Rewrite drops it
}

// run gives the writer a root with all the changes.
func (m *migration) run(rewrite Rewrite) error {
	e := m.engine
	old := e.View()
	defer old.Close()
	// The memtable has pins only if it could not be applied.
	defer func() { e.space.Unpin(m.memtable.Extents()...) }()
	err := rewrite(old, func(b *Batch) error {
		if m.err == nil {
			m.err = m.commit(b)
		}
		return m.err
	})
	if err != nil {
		return err
	}
	if m.err != nil {
		return m.err
	}
	return m.flush()
}

// commit adds a batch to the migration, and empties it.
func (m *migration) commit(b *Batch) error {
	e := m.engine
	if err := b.checkLimits(); err != nil {
		return err
	}
	// The reserve is kept whole, so that a migration that fills the disk leaves enough room to undo it.
	if err := e.reserve.Hold(e.wantedReserveBytes() + int64(m.memtable.Bytes()+b.Bytes())); err != nil {
		return err
	}
	for _, f := range b.features {
		if slices.Contains(m.features, f) || e.Format().Has(f) {
			continue
		}
		if err := e.checkFeature(f, Additive); err != nil {
			return err
		}
		m.features = append(m.features, f)
	}
	m.memtable.Add(b.changes)
	b.reset()
	if !m.memtable.Full(e.options.MemtableBytes) {
		return nil
	}
	return m.flush()
}

// flush applies the memtable to the writer's root, and starts a new one.
func (m *migration) flush() error {
	e := m.engine
	if m.memtable.Empty() {
		return nil
	}
	if err := e.applyWithinBudget(m.memtable); err != nil {
		return e.refuseWritesUnlessFull(err)
	}
	m.memtable = tree.NewMemtable()
	_, err := e.writer.Reclaim(math.MaxInt)
	return e.refuseWritesUnlessFull(err)
}

// checkpoint is the migration's commit point: it writes the superblock with the new root and the features.
func (m *migration) checkpoint() error {
	e := m.engine
	next, err := e.prepareCheckpoint()
	if err == nil {
		next.format = next.format.with(m.features...)
		err = e.writeCheckpoint(next)
	}
	if err != nil {
		return e.refuseWrites(err) // as after any checkpoint that fails
	}
	return nil
}
