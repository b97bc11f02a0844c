package control

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// A command has its caller's authority and no more. Its tickets show which directories the
// caller can open and change. Beneath those, the caller's table of mounts shows what it cannot.

var errStranger = errors.New("only the mount's owner and root may use osier commands on it")

// A use is what a command does with one of its names.
type use uint8

const (
	locates  use = iota // it only says which mount, or asks for a count
	reads               // all beneath it
	keeps               // reads it into a snapshot
	adds                // makes an entry that is not there
	replaces            // removes an entry and all beneath it, or all that is in a directory
)

// useOf says what the request does with its ith name. The client shows the rights that
// this takes, and the server checks them.
func (r request) useOf(i int) use {
	switch {
	case r.Op.streams() || r.Op == opClone && i == 0:
		return reads
	case r.Op == opSnapshot:
		return keeps
	case r.Op == opImport || r.Op == opClone && !r.Force:
		return adds
	case r.Op == opInfo || r.Op == opTotal || r.Op == opCollect || r.Op == opSnapshots || r.Op == opForget:
		return locates
	}
	return replaces
}

func (u use) rights() mount.Rights {
	switch u {
	case keeps:
		return mount.WritableMount
	case adds, replaces:
		return mount.WritableDir
	}
	return 0
}

// reachRights says whether the request names snapshots, and what it needs of their sources.
func (r request) reachRights() (_ mount.Rights, namesSnapshots bool) {
	if r.Op == opForget {
		return mount.WritableDir, true
	}
	return 0, r.Op == opRestore || r.Op == opSnapshots
}

// redeem turns the request's tickets into claims, and checks their rights.
func (c *command) redeem() error {
	tickets := slices.Clone(c.Reach)
	for _, n := range c.Names {
		tickets = append(tickets, n.Ticket)
	}
	for _, ticket := range tickets {
		if _, redeemed := c.claims[ticket]; redeemed {
			continue
		}
		claim, err := c.front.Redeem(ticket)
		if err != nil {
			return err
		}
		c.claims[ticket] = claim
	}
	for i := range c.Names {
		if needed := c.useOf(i).rights(); c.claim(i).Rights&needed != needed {
			return &nameError{i, syscall.EACCES}
		}
	}
	return nil
}

// findCovers learns of the mounts on the volume in the caller's sandbox, if it has one,
// and if the command removes anything, of the daemon's too.
func (c *command) findCovers() (err error) {
	// The threads of one process can differ in their mounts, so each answers for its own claims.
	dirs := map[mount.Caller][]*vfs.Handle{}
	for _, claim := range c.claims {
		dirs[claim.Caller] = append(dirs[claim.Caller], claim.Dir)
	}
	for caller := range dirs {
		covers, err := c.front.CallersCovers(caller, dirs[caller])
		if err != nil {
			return err
		}
		c.callersCovers = append(c.callersCovers, covers...)
	}
	if c.Op == opForget || c.useOf(len(c.Names)-1) == replaces {
		c.daemonsCovers, err = c.front.Covers()
	}
	return err
}

// authorize checks the mounts that lie beneath the command's names.
func (c *command) authorize() error {
	if err := c.findCovers(); err != nil {
		return err
	}
	for i := range c.Names {
		entry := c.entry(i)
		dir, err := entry.Dir.Path()
		if err != nil {
			continue // It has been removed, which the operation itself reports.
		}
		top := path.Join(dir, entry.Name)
		switch c.useOf(i) {
		case reads, keeps:
			err = c.checkNothingHidden(coversBeneath(c.callersCovers, top, entry.Name != ""), top, top)
		case replaces:
			err = c.checkNoMounts(top, entry.Name != "")
		}
		if err != nil {
			return &nameError{i, err}
		}
	}
	return nil
}

// coversBeneath returns the covers within a tree. Those on its top count only for a tree that
// is named by its entry: a directory that the caller has opened is not covered for the caller.
func coversBeneath(covers []mount.Cover, top string, andTop bool) []mount.Cover {
	return slices.DeleteFunc(slices.Clone(covers), func(c mount.Cover) bool {
		return !mount.Within(c.Path, top) || c.Path == top && !andTop || top == "." && mount.Within(c.Path, vfs.SnapshotsName)
	})
}

// checkNoMounts refuses a tree with mounts in it, which the kernel would detach as it dropped their names.
func (c *command) checkNoMounts(top string, andTop bool) error {
	if inside := coversBeneath(slices.Concat(c.callersCovers, c.daemonsCovers), top, andTop); len(inside) > 0 {
		return fmt.Errorf("%q is a mount point: unmount it first", inside[0].Point)
	}
	return nil
}

// checkNothingHidden refuses to read a tree if some covers hide anything in it from the caller.
// The covers are beneath source, and the tree is that or a snapshot of it.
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

// importOptions lets an import make what tar could make for the same caller. An ordinary user
// keeps device files too, since only root can have a mount on which they work.
func importOptions(caller mount.Caller) transfer.ImportOptions {
	return transfer.ImportOptions{
		UID: caller.UID, GID: caller.GID, Privileged: caller.Can(unix.CAP_CHOWN),
		NoDevices:       caller.UID == 0 && !caller.Can(unix.CAP_MKNOD),
		NoTrustedXattrs: !caller.Can(unix.CAP_SYS_ADMIN), NoSecurityXattrs: !caller.Can(unix.CAP_SETFCAP),
	}
}

// reaches reports whether the caller has a way to a path, from a directory on which it has these rights.
func (c *command) reaches(target string, rights mount.Rights) bool {
	for _, claim := range c.claims {
		dir, err := claim.Dir.Path()
		inTheWay := func(cover mount.Cover) bool {
			return cover.Path != dir && mount.Within(cover.Path, dir) && mount.Within(target, cover.Path) && (!cover.Transparent || rights != 0)
		}
		if err == nil && claim.Rights&rights == rights && mount.Within(target, dir) && !slices.ContainsFunc(c.callersCovers, inTheWay) {
			return true
		}
	}
	return false
}

// sees reports whether the caller can reach a snapshot, or the path that it was taken of.
func (c *command) sees(s vfs.Snapshot) bool {
	return c.reaches(snapshotPath(s.Name), 0) || c.reaches(s.Source, 0)
}

func snapshotPath(name string) string { return vfs.SnapshotsName + "/" + name }

// authorizeSnapshot follows authorize, and checks the snapshot that a restore or a delete
// names. One that the caller cannot see does not exist for it.
func (c *command) authorizeSnapshot() error {
	s, err := c.volume.FindSnapshot(string(c.Snapshot))
	if errors.Is(err, syscall.ENOENT) {
		return err
	} else if err != nil {
		// Its origin is damaged, so it may be of anything.
		s = vfs.Snapshot{Name: string(c.Snapshot), Source: "."}
	}
	at := snapshotPath(s.Name)
	switch {
	case !c.sees(s):
		return syscall.ENOENT
	case c.Op == opRestore:
		return cmp.Or(c.checkNothingHidden(coversBeneath(c.callersCovers, s.Source, false), s.Source, at),
			c.checkNothingHidden(coversBeneath(c.callersCovers, at, false), at, at))
	case !c.reaches(s.Source, mount.WritableDir):
		return fmt.Errorf("deleting this snapshot takes the right to change its source, %q in the mount, or a directory above that", s.Source)
	}
	return c.checkNoMounts(at, true)
}
