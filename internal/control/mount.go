package control

import (
	"context"
	"os"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// Mount is what a Server needs of the mount that serves its volume. [mount.Mount]
// implements it, and documents the methods in full.
type Mount interface {
	// Redeem uses up a ticket, and returns what it stands for. The claim's directory must be released.
	Redeem(ticket string) (mount.Claim, error)
	// Change commits a change, makes it durable, and invalidates what the kernel has cached
	// of it. Every command that changes the volume goes through it.
	Change(change func() (vfs.Stale, error)) error
	// Covers returns the mounts on the volume's files in the daemon's mount namespace.
	Covers() ([]mount.Cover, error)
	// CallersCovers returns the mounts on the volume's files for a caller in another mount
	// namespace. The caller has opened dirs.
	CallersCovers(caller mount.Caller, dirs []*vfs.Handle) ([]mount.Cover, error)
	// AwaitReleases waits until the kernel has let go of the files that were removed.
	AwaitReleases(ctx context.Context)
	// FlushMapped brings into the volume every write to a mapping that a stat of its file would.
	FlushMapped() error
	leaseMount
}

// noMount is the Mount of a store that the program has opened itself. There is no kernel
// cache to invalidate, and no mount can cover a file.
type noMount struct {
	volume  *vfs.Volume
	handles map[string]*vfs.Handle // by ticket; they belong to the storeRoute
}

// Redeem grants every right, since whoever can open a store can do anything to it.
func (m noMount) Redeem(ticket string) (mount.Claim, error) {
	h := m.handles[ticket]
	retain(h)
	self := mount.Caller{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), Thread: uint32(os.Getpid())}
	return mount.Claim{Dir: h, Caller: self, Rights: mount.WritableMount | mount.WritableDir}, nil
}

func (m noMount) Change(change func() (vfs.Stale, error)) error {
	if _, err := change(); err != nil {
		return err
	}
	return m.volume.Sync()
}

func (noMount) Covers() ([]mount.Cover, error) { return nil, nil }

func (noMount) CallersCovers(mount.Caller, []*vfs.Handle) ([]mount.Cover, error) { return nil, nil }

func (noMount) AwaitReleases(context.Context) {}

func (noMount) FlushMapped() error { return nil }
