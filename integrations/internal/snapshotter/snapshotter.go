// Package snapshotter keeps containerd's snapshots in a directory of an Osier mount. Here "snapshot"
// is containerd's word, for an image's layer or a container's root. Each is an Osier clone, and none
// is an Osier snapshot.
//
//	metadata.db     the records: names, parents and labels, in containerd's own format
//	snapshots/ID    the whole tree of one snapshot, which began as a clone of its parent's
//
// A tree is made before its record is committed, and removed after its record is deleted. So a kill
// leaves at worst a tree without a record, which Cleanup removes. The same holds after a power cut,
// because both are in one store, and a store recovers a prefix of its changes.
//
// A full store refuses writes to metadata.db, but never the removal of a tree. So Remove goes on
// without the write, and a record without a tree stands for a removed snapshot. Neither Open nor
// Cleanup writes to metadata.db once it exists.
package snapshotter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/containerd/containerd/v2/core/mount"
	"github.com/containerd/containerd/v2/core/snapshots"
	"github.com/containerd/containerd/v2/core/snapshots/storage"
	"github.com/containerd/errdefs"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/vfs"
)

const recordsName = "metadata.db"

// A Snapshotter is a [snapshots.Snapshotter] and a [snapshots.Cleaner].
type Snapshotter struct {
	dir     string
	trees   string // dir/snapshots
	records *records
}

// Open creates dir if it is missing, and removes any trees that a kill has left without a record.
func Open(ctx context.Context, dir string) (*Snapshotter, error) {
	dir, err := control.Canonical(dir)
	if err != nil {
		return nil, err
	}
	if err := checkMount(dir); err != nil {
		return nil, err
	}
	s := &Snapshotter{dir: dir, trees: filepath.Join(dir, "snapshots")}
	if err := s.checkNoForeignTrees(); err != nil {
		return nil, err
	}
	if err := makePrivate(s.trees); err != nil {
		return nil, err
	}
	s.records, err = openRecords(ctx, filepath.Join(dir, recordsName), func(id string) bool {
		_, err := os.Lstat(s.tree(id))
		return errors.Is(err, fs.ErrNotExist)
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%s: another osier-snapshotter is using it", dir)
	} else if err != nil {
		return nil, err
	}
	// A leftover that cannot be removed yet is no reason to deny containerd the other snapshots.
	if err := s.Cleanup(ctx); err != nil {
		slog.Warn("leaving a tree that has no record", "cause", err)
	}
	return s, nil
}

// makePrivate creates a directory that only its owner may enter, which keeps the host's other users
// from an image's setuid programs and devices. It changes nothing that is already right, since a full
// store may refuse even a chmod.
func makePrivate(dir string) error {
	const private = fs.ModeDir | 0o700
	if info, err := os.Stat(dir); err == nil && info.Mode() == private {
		return nil
	}
	if err := os.MkdirAll(dir, private); err != nil {
		return err
	}
	return os.Chmod(dir, private)
}

// checkNoForeignTrees refuses a directory that has trees but no metadata.db. They may be someone
// else's files, and Cleanup would remove them as leftovers.
func (s *Snapshotter) checkNoForeignTrees() error {
	if _, err := os.Stat(filepath.Join(s.dir, recordsName)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if trees, _ := os.ReadDir(s.trees); len(trees) > 0 {
		return fmt.Errorf("%s is not empty, but there is no %s beside it: choose another directory, or remove it", s.trees, recordsName)
	}
	return nil
}

// Close leaves the snapshots, and any containers on them, as they are.
func (s *Snapshotter) Close() error { return s.records.close() }

func (s *Snapshotter) tree(id string) string { return filepath.Join(s.trees, id) }

// Prepare makes a writable snapshot, with one clone of its parent.
func (s *Snapshotter) Prepare(ctx context.Context, key, parent string, opts ...snapshots.Opt) ([]mount.Mount, error) {
	return s.create(ctx, snapshots.KindActive, key, parent, opts)
}

// View is Prepare for a snapshot that is mounted read-only.
func (s *Snapshotter) View(ctx context.Context, key, parent string, opts ...snapshots.Opt) ([]mount.Mount, error) {
	return s.create(ctx, snapshots.KindView, key, parent, opts)
}

func (s *Snapshotter) create(ctx context.Context, kind snapshots.Kind, key, parent string, opts []snapshots.Opt) ([]mount.Mount, error) {
	var created storage.Snapshot
	err := s.records.write(ctx, func(ctx context.Context) (err error) {
		if created, err = storage.CreateSnapshot(ctx, kind, key, parent, opts...); err != nil {
			return err
		}
		// A failed attempt may have left a tree with this ID, so both ways replace what is there.
		tree := s.tree(created.ID)
		if len(created.ParentIDs) > 0 {
			const replace = true
			return control.ForMounts().Clone(s.tree(created.ParentIDs[0]), tree, replace)
		}
		// The Chmod undoes the umask.
		return errors.Join(os.RemoveAll(tree), os.Mkdir(tree, 0o755), os.Chmod(tree, 0o755))
	})
	if err != nil {
		if created.ID != "" {
			_ = s.Cleanup(ctx) // If this cannot remove the tree, the next Cleanup reports that.
		}
		return nil, err
	}
	return s.mounts(created), nil
}

func (s *Snapshotter) mounts(snapshot storage.Snapshot) []mount.Mount {
	access := "rw"
	if snapshot.Kind == snapshots.KindView {
		access = "ro"
	}
	return []mount.Mount{{Type: "bind", Source: s.tree(snapshot.ID), Options: []string{"rbind", access}}}
}

// Mounts returns the same mounts that Prepare or View returned.
func (s *Snapshotter) Mounts(ctx context.Context, key string) (mounts []mount.Mount, _ error) {
	err := s.records.read(ctx, func(ctx context.Context) error {
		snapshot, err := storage.GetSnapshot(ctx, key)
		if err != nil {
			return err
		}
		mounts = s.mounts(snapshot)
		return nil
	})
	return mounts, err
}

// Commit turns an active snapshot into a layer, durably. Its tree stays where it is.
func (s *Snapshotter) Commit(ctx context.Context, name, key string, opts ...snapshots.Opt) error {
	var wanted snapshots.Info
	for _, opt := range opts {
		if err := opt(&wanted); err != nil {
			return err
		}
	}
	return s.records.write(ctx, func(ctx context.Context) error {
		_, info, _, err := storage.GetInfo(ctx, key)
		if err != nil {
			return err
		}
		if wanted.Parent != "" && wanted.Parent != info.Parent {
			return fmt.Errorf("%q is a whole tree, so it cannot be put on another parent: %w", key, errdefs.ErrInvalidArgument)
		}
		usage, err := s.usage(ctx, key)
		if err != nil {
			return err
		}
		_, err = storage.CommitActive(ctx, key, name, usage, opts...)
		return err
	})
}

// Remove takes the same time whatever the snapshot holds, and works on a full store.
func (s *Snapshotter) Remove(ctx context.Context, key string) error {
	id, err := s.records.remove(ctx, key)
	if err != nil {
		return err
	}
	// The removal fails if something is mounted beneath the tree, which is then left to Cleanup. The
	// error must be ErrFailedPrecondition: after any other, containerd would give up on removing the
	// other snapshots.
	if err := s.removeTree(id); err != nil {
		return fmt.Errorf("%w: %w", errdefs.ErrFailedPrecondition, err)
	}
	return nil
}

// Cleanup removes the trees that have no record.
func (s *Snapshotter) Cleanup(ctx context.Context) error {
	return s.records.read(ctx, func(ctx context.Context) error {
		recorded, err := keysByID(ctx)
		if err != nil {
			return err
		}
		trees, err := os.ReadDir(s.trees)
		for _, tree := range trees {
			if _, ok := recorded[tree.Name()]; !ok {
				err = errors.Join(err, s.removeTree(tree.Name()))
			}
		}
		return err
	})
}

// removeTree removes a snapshot's tree. A missing tree is no error, since Remove and Cleanup may race.
func (s *Snapshotter) removeTree(id string) error {
	err := control.ForMounts().Remove([]string{s.tree(id)})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// Stat returns a snapshot's record.
func (s *Snapshotter) Stat(ctx context.Context, key string) (info snapshots.Info, _ error) {
	err := s.records.read(ctx, func(ctx context.Context) (err error) {
		_, info, _, err = storage.GetInfo(ctx, key)
		return err
	})
	return info, err
}

// Update changes a snapshot's labels.
func (s *Snapshotter) Update(ctx context.Context, info snapshots.Info, fieldpaths ...string) (snapshots.Info, error) {
	err := s.records.write(ctx, func(ctx context.Context) (err error) {
		info, err = storage.UpdateInfo(ctx, info, fieldpaths...)
		return err
	})
	return info, err
}

// Walk visits the records that pass some filters. It collects them first, so that a slow visitor holds
// up no other call.
func (s *Snapshotter) Walk(ctx context.Context, visit snapshots.WalkFunc, filters ...string) error {
	var passed []snapshots.Info
	err := s.records.read(ctx, func(ctx context.Context) error {
		return storage.WalkInfo(ctx, func(_ context.Context, info snapshots.Info) error {
			passed = append(passed, info)
			return nil
		}, filters...)
	})
	if err != nil && !errdefs.IsNotFound(err) { // There has never been a record.
		return err
	}
	for _, info := range passed {
		if err := visit(ctx, info); err != nil {
			return err
		}
	}
	return nil
}

// Usage returns how much more a snapshot holds than its parent. It reads the directories' subtree
// counts, and walks no tree.
func (s *Snapshotter) Usage(ctx context.Context, key string) (usage snapshots.Usage, _ error) {
	err := s.records.read(ctx, func(ctx context.Context) (err error) {
		usage, err = s.usage(ctx, key)
		return err
	})
	return usage, err
}

// usage is Usage inside a transaction. A committed snapshot's usage is in its record.
func (s *Snapshotter) usage(ctx context.Context, key string) (snapshots.Usage, error) {
	id, info, usage, err := storage.GetInfo(ctx, key)
	if err != nil || info.Kind == snapshots.KindCommitted {
		return usage, err
	}
	var inherited vfs.Total
	if info.Parent != "" {
		parentID, _, _, err := storage.GetInfo(ctx, info.Parent)
		if err != nil {
			return usage, err
		}
		inherited, err = control.ForMounts().Total(s.tree(parentID))
		if err != nil {
			return usage, err
		}
	}
	total, err := control.ForMounts().Total(s.tree(id))
	return snapshots.Usage{Inodes: max(0, int64(total.Entries-inherited.Entries)), Size: max(0, int64(total.Bytes-inherited.Bytes))}, err
}
