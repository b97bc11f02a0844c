package control

import (
	"errors"
	"fmt"
	"net"
	"path"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// A command has its caller's authority and no more. The server checks that in three steps:
//
//  1. checkPeer: the caller is the mount's owner, or root.
//  2. admit: the tickets show that the caller can open each directory, and can change those
//     that the operation changes.
//  3. authorize: no mount beneath those directories stands in the way. A mount on a file or
//     directory of the volume is called a cover. A sandbox uses covers to hide things.

var errNotOwner = errors.New("only the mount's owner and root may use osier commands on it")

// checkPeer refuses a user to whom the mount gives no tickets, so that the server need not
// even read that user's request.
func checkPeer(conn *net.UnixConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	var peerErr error
	controlErr := raw.Control(func(fd uintptr) {
		peer, peerErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err := errors.Join(controlErr, peerErr); err != nil {
		return err
	}
	if !mount.MayCommand(peer.Uid) {
		return errNotOwner
	}
	return nil
}

// redeemTickets turns each of the request's tickets into a claim. Whether or not it
// succeeds, releaseClaims must follow.
func (c *command) redeemTickets() error {
	tickets := slices.Clone(c.Reach)
	for _, p := range c.Paths {
		tickets = append(tickets, p.Ticket)
	}
	c.claims = map[string]mount.Claim{}
	for _, ticket := range tickets {
		if _, redeemed := c.claims[ticket]; redeemed {
			continue
		}
		claim, err := c.server.mount.Redeem(ticket)
		if err != nil {
			return err
		}
		c.claims[ticket] = claim
	}
	return nil
}

func (c *command) releaseClaims() {
	for _, claim := range c.claims {
		release(claim.Dir)
	}
}

// admit checks that the request has the paths that an operation needs, and that their
// tickets carry the rights that it needs. The tickets have been redeemed.
func (c *command) admit(needs needs) error {
	if !needs.allowsPathCount(len(c.Paths)) {
		return unknownOperation(c.Op)
	}
	c.needs = needs
	for i, p := range c.Paths {
		kind, use := needs.path(i, c.Force)
		if kind == directoryPath && len(p.Name) > 0 {
			// The handler would work on the directory, but authorize would check only this entry.
			return unknownOperation(c.Op)
		}
		if rights := use.rights(); c.claim(i).Rights&rights != rights {
			return &operandError{i, syscall.EACCES}
		}
	}
	return nil
}

// use returns what the command does at its ith path.
func (c *command) use(i int) pathUse {
	_, use := c.needs.path(i, c.Force)
	return use
}

// removes reports whether the command removes a tree or a snapshot.
func (c *command) removes() bool {
	for i := range c.Paths {
		if c.use(i) == replaces {
			return true
		}
	}
	return c.needs.snapshots == deletesSnapshot
}

// onlyLocates reports whether the command touches nothing that a cover could protect.
func (c *command) onlyLocates() bool {
	for i := range c.Paths {
		if c.use(i) != locates {
			return false
		}
	}
	return c.needs.snapshots == noSnapshots
}

// authorize checks the covers beneath the command's paths, and the snapshot that it names.
func (c *command) authorize() error {
	if c.onlyLocates() {
		return nil
	}
	if err := c.findCovers(); err != nil {
		return err
	}
	for i := range c.Paths {
		if err := c.authorizePath(i); err != nil {
			return &operandError{i, err}
		}
	}
	switch c.needs.snapshots {
	case readsSnapshot:
		return c.authorizeSnapshotRead()
	case deletesSnapshot:
		return c.authorizeSnapshotDelete()
	case governs:
		return c.authorizeGoverning()
	}
	return nil
}

// findCovers reads the covers in the caller's mount namespace, if that is not the daemon's.
// If the command removes anything, it reads the daemon's covers too.
func (c *command) findCovers() error {
	// The threads of one process can have different mounts, so each ticket goes with the
	// mounts of the thread that asked for it.
	dirsByCaller := map[mount.Caller][]*vfs.Handle{}
	for _, claim := range c.claims {
		dirsByCaller[claim.Caller] = append(dirsByCaller[claim.Caller], claim.Dir)
	}
	c.callersCovers = nil
	for caller, dirs := range dirsByCaller {
		covers, err := c.server.mount.CallersCovers(caller, dirs)
		if err != nil {
			return err
		}
		c.callersCovers = append(c.callersCovers, covers...)
	}
	if !c.removes() {
		return nil
	}
	var err error
	c.daemonsCovers, err = c.server.mount.Covers()
	return err
}

// authorizePath checks the covers beneath the ith path.
func (c *command) authorizePath(i int) error {
	entry := c.entry(i)
	dir, err := entry.Dir.Path()
	if err != nil {
		return nil //nolint:nilerr // The directory has been removed, which the operation itself reports.
	}
	top := path.Join(dir, entry.Name)
	// A cover on the top itself counts only if the path is named as an entry. A directory
	// that the caller has opened is evidently not covered for the caller.
	includeTop := entry.Name != ""
	switch c.use(i) {
	case reads, takesSnapshot:
		return c.checkNothingHidden(c.coversBeneath(c.callersCovers, top, includeTop), top, top)
	case replaces:
		return c.checkNoMountPoints(top, includeTop)
	}
	return nil
}

// coversBeneath returns the covers within the tree at top.
func (c *command) coversBeneath(covers []mount.Cover, top string, includeTop bool) []mount.Cover {
	var beneath []mount.Cover
	for _, cover := range covers {
		if c.volume.InTree(cover.Path, top) && (includeTop || cover.Path != top) {
			beneath = append(beneath, cover)
		}
	}
	return beneath
}

// checkNoMountPoints refuses to remove a tree that has a mount point in it. The kernel
// would detach that mount when the name was invalidated.
func (c *command) checkNoMountPoints(top string, includeTop bool) error {
	if err := c.checkNoRuns(top, includeTop); err != nil {
		return err
	}
	covers := slices.Concat(c.callersCovers, c.daemonsCovers)
	if inside := c.coversBeneath(covers, top, includeTop); len(inside) > 0 {
		return fmt.Errorf("%q is a mount point: unmount it first", inside[0].Point)
	}
	return nil
}

// checkNothingHidden refuses to read a tree if one of the covers hides any of it from the
// caller. The covers are beneath source. The tree is source itself, or a snapshot of source.
func (c *command) checkNothingHidden(covers []mount.Cover, source, tree string) error {
	for _, cover := range covers {
		inside := cover.Path
		if source != "." {
			inside = strings.TrimPrefix(cover.Path, source)
		}
		if !cover.Transparent && !c.isEmpty(path.Join(tree, inside)) {
			return fmt.Errorf("the mount on %q hides a part of it from this process", cover.Point)
		}
	}
	return nil
}

// isEmpty reports whether a path of the volume is missing, or holds no entry and no byte.
func (c *command) isEmpty(at string) bool {
	p, err := c.volume.Root().Resolve(at, vfs.Look)
	if err != nil {
		return errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTDIR)
	}
	defer p.Release()
	if p.Handle == nil {
		return true
	}
	total, err := p.Handle.Total()
	return err == nil && total == vfs.Total{}
}

// reaches reports whether the caller has a way to the path target, from a directory on
// which it has these rights.
func (c *command) reaches(target string, rights mount.Rights) bool {
	for _, claim := range c.claims {
		dir, err := claim.Dir.Path()
		if err != nil || claim.Rights&rights != rights || !mount.Within(target, dir) {
			continue
		}
		blocks := func(cover mount.Cover) bool {
			between := cover.Path != dir && mount.Within(cover.Path, dir) && mount.Within(target, cover.Path)
			// A transparent cover hides nothing, but it may be read-only.
			return between && (!cover.Transparent || rights != 0)
		}
		if !slices.ContainsFunc(c.callersCovers, blocks) {
			return true
		}
	}
	return false
}

// sees reports whether the caller can reach a snapshot, or the path that it was taken of.
func (c *command) sees(s vfs.Snapshot) bool {
	return c.reaches(s.Path(), 0) || c.reaches(s.Source, 0)
}

// visibleSnapshots returns the snapshots that the caller may know of.
func (c *command) visibleSnapshots() ([]vfs.Snapshot, error) {
	assert.That(c.needs.snapshots != noSnapshots, "an operation that lists snapshots says so in its needs")
	all, err := c.volume.Snapshots()
	return slices.DeleteFunc(all, func(s vfs.Snapshot) bool { return !c.sees(s) }), err
}

// namedSnapshot returns the snapshot that the request names. A snapshot that the caller
// cannot see does not exist for it.
func (c *command) namedSnapshot() (vfs.Snapshot, error) {
	s, err := c.volume.FindSnapshot(string(c.Snapshot))
	if errors.Is(err, syscall.ENOENT) {
		return s, err
	}
	if err != nil {
		// The record of its source is damaged, so it may be a snapshot of the whole volume.
		s = vfs.Snapshot{Name: string(c.Snapshot), Source: "."}
	}
	if !c.sees(s) {
		return s, syscall.ENOENT
	}
	return s, nil
}

// authorizeSnapshotRead refuses a snapshot that holds anything that a cover hides from the
// caller, whether the cover is in the snapshot's source or in the snapshot itself.
func (c *command) authorizeSnapshotRead() error {
	s, err := c.namedSnapshot()
	if err != nil {
		return err
	}
	top := s.Path()
	if err := c.checkNothingHidden(c.coversBeneath(c.callersCovers, s.Source, false), s.Source, top); err != nil {
		return err
	}
	return c.checkNothingHidden(c.coversBeneath(c.callersCovers, top, false), top, top)
}

func (c *command) authorizeSnapshotDelete() error {
	s, err := c.namedSnapshot()
	if err != nil {
		return err
	}
	if !c.reaches(s.Source, deletesSnapshot.rights()) {
		return fmt.Errorf("deleting this snapshot takes the right to change its source, %q in the mount, or a directory above that", s.Source)
	}
	return c.checkNoMountPoints(s.Path(), true)
}

func (c *command) authorizeGoverning() error {
	dir, err := c.claim(0).Dir.Path()
	if err == nil && !c.reaches(path.Dir(dir), governs.rights()) {
		return errors.New("that takes the right to change a directory above it")
	}
	return err
}
