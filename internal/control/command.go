package control

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// A command is a request that the server is carrying out.
type command struct {
	*Server
	request
	conn   net.Conn
	claims map[string]mount.Claim // by ticket

	callersCovers, daemonsCovers []mount.Cover // see findCovers
}

func (s *Server) run(req request, conn net.Conn) response {
	c := &command{Server: s, request: req, conn: conn, claims: map[string]mount.Claim{}}
	defer c.release()
	if err := c.redeem(); err != nil {
		return failure(err)
	}
	switch names := len(req.Names); {
	case req.Op == opClone && names == 2:
		return failure(c.change(c.clone))
	case req.Op == opRemove && names > 0:
		return failure(c.change(c.remove))
	case req.Op == opImport && names == 1:
		return c.load()
	case req.Op == opTotal && names == 1:
		return c.total()
	case req.Op.streams() && names > 0:
		return c.answer()
	case (req.Op == opSnapshot || req.Op == opRestore || req.Op == opForget) && names == 1 && len(req.Names[0].Name) == 0:
		return failure(c.change(c.changeSnapshot))
	case req.Op == opSnapshots && names == 1:
		return c.listSnapshots()
	case req.Op == opCollect && names == 1:
		ctx := untilHangUp(conn)
		s.front.AwaitReleases(ctx)
		return failure(s.volume.Collect(ctx))
	case req.Op == opInfo && names == 1:
		return c.describe()
	case req.Op == opUnmount:
		return response{}
	}
	return failure(fmt.Errorf("the mount's daemon does not know %q: unmount, and mount again with this osier", req.Op))
}

func (c *command) release() {
	for _, claim := range c.claims {
		_ = claim.Dir.Release() // What it cannot erase, the next Open does.
	}
}

// claim returns what the command has shown of the directory of its ith name.
func (c *command) claim(i int) mount.Claim { return c.claims[c.Names[i].Ticket] }

func (c *command) entry(i int) vfs.Entry {
	return vfs.Entry{Dir: c.claim(i).Dir, Name: string(c.Names[i].Name)}
}

// open returns a use of the handle for the ith name.
func (c *command) open(i int) (*vfs.Handle, error) {
	entry := c.entry(i)
	if entry.Name == "" {
		entry.Dir.Retain() // The claim has a use already, so this cannot fail.
		return entry.Dir, nil
	}
	h, _, err := c.volume.Lookup(entry)
	if err != nil {
		return nil, &nameError{i, err}
	}
	if c.Names[i].Slash && !h.IsDir() {
		_ = h.Release()
		return nil, &nameError{i, syscall.ENOTDIR}
	}
	return h, nil
}

// with calls use with the handles for the first n names.
func (c *command) with(n int, use func([]*vfs.Handle) error) error {
	var handles []*vfs.Handle
	for i := range n {
		h, err := c.open(i)
		if err != nil {
			return err
		}
		defer h.Release() //nolint:errcheck // What it cannot erase, the next Open does.
		handles = append(handles, h)
	}
	return use(handles)
}

// change checks the command's authority and commits its change, with no rename in between.
func (c *command) change(commit func() (vfs.Stale, error)) error {
	return c.front.Change(func() (vfs.Stale, error) {
		if err := c.authorize(); err != nil {
			return vfs.Stale{}, err
		}
		return commit()
	})
}

func (c *command) clone() (stale vfs.Stale, _ error) {
	err := c.with(1, func(source []*vfs.Handle) (err error) {
		if c.Names[1].Slash {
			if err := c.checkDirectories(source[0]); err != nil {
				return err
			}
		}
		stale, err = c.volume.Clone(source[0], c.entry(1), c.Force)
		return err
	})
	return stale, err
}

var errSlashOnFile = errors.New("a slash at the end means a directory, and the source is not one: give the copy's own name")

// checkDirectories is for a clone to a path that ends in a slash.
func (c *command) checkDirectories(source *vfs.Handle) error {
	if !source.IsDir() {
		return errSlashOnFile
	}
	existing, err := c.open(1)
	if err == nil {
		return existing.Release()
	} else if failure(err).Errno == syscall.ENOENT {
		return nil
	}
	return err
}

func (c *command) remove() (vfs.Stale, error) {
	// This names the one that is missing, and leaves none in use.
	if err := c.with(len(c.Names), func([]*vfs.Handle) error { return nil }); err != nil {
		return vfs.Stale{}, err
	}
	entries := make([]vfs.Entry, len(c.Names))
	for i := range entries {
		entries[i] = c.entry(i)
	}
	return c.volume.RemoveAll(entries...)
}

// load is the one change that commits outside Front.Change, since it takes so long. It only
// fills a name that was free, so the kernel can have no dead node under it, only a miss.
func (c *command) load() response {
	if err := c.authorize(); err != nil {
		return failure(err)
	}
	dst := c.entry(0)
	report, err := transfer.Import(c.volume, dst, &frameReader{from: bufio.NewReaderSize(c.conn, 32<<10)}, importOptions(c.claim(0).Caller))
	if err == nil {
		err = c.front.Change(func() (stale vfs.Stale, _ error) {
			stale.AddEntry(dst)
			return stale, nil
		})
	}
	res := failure(err)
	res.Imported = report
	return res
}

func (c *command) total() response {
	var total vfs.Total
	res := failure(c.with(1, func(handles []*vfs.Handle) (err error) {
		total, err = handles[0].Total()
		return err
	}))
	res.Total = total
	return res
}

func (c *command) describe() response {
	usage, err := c.volume.Usage()
	info, res := c.info, failure(err)
	info.UsedBytes, info.FreeBytes, info.CachedBytes = usage.UsedBytes, usage.FreeBytes, usage.CachedBytes
	info.BytesRead, info.BytesWritten = usage.BytesRead, usage.BytesWritten
	res.Info = info
	return res
}
