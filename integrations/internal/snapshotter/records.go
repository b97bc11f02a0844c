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

// records are metadata.db, less the records whose removal it has had no room to store.
type records struct {
	path string

	mu sync.Mutex // held for each transaction
	db *storage.MetaStore
	// removed has the IDs of snapshots that are gone, but may still have a record in db.
	// Each transaction starts by deleting those, so the first that commits makes it last.
	removed map[string]bool
}

// openRecords takes each record whose tree is missing for that of a removed snapshot.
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
		o.Timeout = time.Second // for its lock
		return nil
	})
	if err != nil {
		return err
	}
	// A MetaStore opens and locks its file in the first transaction that can.
	r.db = db
	return db.WithTransaction(ctx, false, func(context.Context) error { return nil })
}

func (r *records) close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.db.Close()
}

// read has the records to itself, and needs no room in the store.
func (r *records) read(ctx context.Context, work storage.TransactionCallback) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.transact(ctx, false, work)
}

// write has the records to itself, and returns once all in the store is durable.
func (r *records) write(ctx context.Context, work storage.TransactionCallback) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.transact(ctx, true, work)
}

// remove succeeds even if the change cannot be stored. The removal is
// then durable only once the caller has removed the snapshot's tree.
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

func (r *records) transact(ctx context.Context, commit bool, work storage.TransactionCallback) error {
	inside, tx, err := r.db.TransactionContext(ctx, commit || len(r.removed) > 0)
	if err != nil {
		return err
	}
	if err = r.deleteRemoved(inside); err == nil {
		err = work(inside)
	}
	if err != nil || !commit {
		return errors.Join(err, tx.Rollback())
	}
	if err := tx.Commit(); err != nil {
		// The kernel copies a write into its cache before the store can refuse it, so bbolt's
		// mapping may now show a commit that was never stored. A new mapping shows what was.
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
	// A child must go before its parent, and its ID is a larger number.
	largestFirst := func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(b, a)) }
	for _, id := range slices.SortedFunc(maps.Keys(r.removed), largestFirst) {
		key, recorded := keys[id]
		if !recorded {
			continue
		}
		// A snapshot that has lost its tree keeps its record while a child names it.
		if _, _, err := storage.Remove(ctx, key); err != nil && !errdefs.IsFailedPrecondition(err) {
			return err
		}
	}
	return nil
}

func keysByID(ctx context.Context) (map[string]string, error) {
	keys, err := storage.IDMap(ctx)
	if errdefs.IsNotFound(err) { // There has never been a record.
		return nil, nil
	}
	return keys, err
}
