package snapshotter

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/containerd/containerd/v2/core/snapshots/storage"
	"github.com/containerd/errdefs"
	"go.etcd.io/bbolt"
)

// records is metadata.db, minus the records whose deletion a full store has refused.
type records struct {
	path string

	mu sync.Mutex // held for each transaction
	db *storage.MetaStore
	// removed holds the IDs of snapshots that are gone, but may still have a record in db. Each
	// transaction starts by deleting those records, so no caller sees them, and the first transaction
	// that commits makes their deletion durable.
	removed map[string]bool
}

// openRecords opens metadata.db. A record whose tree is missing counts as that of a removed snapshot.
func openRecords(ctx context.Context, path string, missing func(id string) bool) (*records, error) {
	r := &records{path: path, removed: map[string]bool{}}
	if err := r.open(ctx); err != nil {
		return nil, err
	}
	err := r.read(ctx, func(ctx context.Context) error {
		keys, err := keysByID(ctx)
		for id := range keys {
			if missing(id) {
				r.removed[id] = true
			}
		}
		return err
	})
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r, nil
}

func (r *records) open(ctx context.Context) error {
	db, err := storage.NewMetaStore(r.path, func(o *bbolt.Options) error {
		o.Timeout = time.Second // for the file's lock, which another snapshotter may hold
		return nil
	})
	if err != nil {
		return err
	}
	// A MetaStore opens and locks its file lazily, and tries again in each transaction if that
	// fails. So keep db in any case, and run an empty transaction to open the file now.
	r.db = db
	return db.WithTransaction(ctx, false, func(context.Context) error { return nil })
}

func (r *records) close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.db.Close()
}

// read runs work in an exclusive transaction and rolls that back, so it needs no room in the store.
func (r *records) read(ctx context.Context, work storage.TransactionCallback) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.transact(ctx, false, work)
}

// write runs work in an exclusive transaction and commits it. The commit's fsync makes every earlier
// change to the store durable, trees included.
func (r *records) write(ctx context.Context, work storage.TransactionCallback) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.transact(ctx, true, work)
}

// remove deletes a snapshot's record, and returns its ID. It succeeds even if the commit fails. The
// removal is then durable only once the caller has removed the snapshot's tree.
func (r *records) remove(ctx context.Context, key string) (id string, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := r.transact(ctx, true, func(ctx context.Context) (err error) {
		id, _, err = storage.Remove(ctx, key)
		return err
	})
	if id == "" {
		return "", err
	}
	if err != nil {
		r.removed[id] = true
	}
	return id, nil
}

// transact runs work in a transaction, after deleting the records in r.removed. That takes a writable
// transaction even if it is not to be committed. The caller holds mu.
func (r *records) transact(ctx context.Context, commit bool, work storage.TransactionCallback) error {
	txCtx, tx, err := r.db.TransactionContext(ctx, commit || len(r.removed) > 0)
	if err != nil {
		return err
	}
	if err := r.deleteRemoved(txCtx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	if err := work(txCtx); err != nil || !commit {
		return errors.Join(err, tx.Rollback())
	}
	if err := tx.Commit(); err != nil {
		// The kernel copies a write into its cache before the store can refuse it, so bbolt's
		// mapping may now show a commit that was never stored. Reopen the file to see what was.
		return errors.Join(err, r.db.Close(), r.open(ctx))
	}
	clear(r.removed)
	return nil
}

func (r *records) deleteRemoved(ctx context.Context) error {
	if len(r.removed) == 0 {
		return nil
	}
	keys, err := keysByID(ctx)
	if err != nil {
		return err
	}
	// A child must be deleted before its parent. IDs are decimal numbers, and a child's is the larger.
	largestFirst := func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(b, a)) }
	for _, id := range slices.SortedFunc(maps.Keys(r.removed), largestFirst) {
		key, recorded := keys[id]
		if !recorded {
			continue
		}
		// A snapshot that has lost its tree keeps its record for as long as it has a child.
		if _, _, err := storage.Remove(ctx, key); err != nil && !errdefs.IsFailedPrecondition(err) {
			return err
		}
	}
	return nil
}

// keysByID returns the key of every record, by the snapshot's ID.
func keysByID(ctx context.Context) (map[string]string, error) {
	keys, err := storage.IDMap(ctx)
	if errdefs.IsNotFound(err) { // There has never been a record.
		return nil, nil
	}
	return keys, err
}
