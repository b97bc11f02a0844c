package control

import (
	"context"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// A Front is what a command's paths go through to reach a volume: a [mount.Mount],
// whose methods say more, or with none, the command's own process.
type Front interface {
	// Redeem returns what a ticket stands for. The claim's directory must be released.
	Redeem(ticket string) (mount.Claim, error)
	// Change makes a change visible and durable. Every command that changes the volume goes through it.
	Change(change func() (vfs.Stale, error)) error
	// Covers returns the mounts on the volume's files in the daemon's mount namespace.
	Covers() ([]mount.Cover, error)
	// CallersCovers returns those of a caller in another, who has opened dirs.
	CallersCovers(caller mount.Caller, dirs []*vfs.Handle) ([]mount.Cover, error)
	// AwaitReleases waits for the handles of what has been removed to be released.
	AwaitReleases(ctx context.Context)
}

// A name is an entry of the directory that Ticket stands for, or without a Name, that directory itself.
type name struct {
	Node   uint64 // stands for the directory to a daemon of release 1.0.0, which has no tickets
	Ticket string
	Name   []byte
	// Slash means that the path ended in one, so the entry must be a directory.
	Slash bool `json:",omitempty"`
}

// A nameError says which of a command's names is at fault.
type nameError struct {
	index int
	error
}
