package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// A command is one request that the server is carrying out. It is what a handler works with.
type command struct {
	server *Server
	volume *vfs.Volume
	conn   *net.UnixConn
	envelope

	// These are what authority.go has found out.
	claims        map[string]mount.Claim // by ticket
	needs         needs                  // of the request's operation
	callersCovers []mount.Cover          // none if the caller shares the daemon's mount namespace
	daemonsCovers []mount.Cover          // read only for a command that removes something

	// secondResponse, if a handler sets it, runs once the response has been sent. Its error
	// is sent as another response. It may outlast Server.Stop, but not Server.Closed.
	secondResponse func() error
}

// run reads the request, hands it to its operation in the table, and returns the response.
func (c *command) run() (response []byte) {
	if err := checkPeer(c.conn); err != nil {
		return encodeResponse(none{}, err)
	}
	envelope, request, err := readRequest(c.conn)
	if err != nil {
		return encodeResponse(none{}, err)
	}
	c.envelope = envelope
	defer c.releaseClaims()
	if err := c.redeemTickets(); err != nil {
		return encodeResponse(none{}, err)
	}
	op := findOperation(c.Op)
	if op == nil {
		return encodeResponse(none{}, unknownOperation(c.Op))
	}
	return op.serve(c, request)
}

// unknownOperation is the error for an operation, or a form of one, that only a newer program could have sent.
func unknownOperation(name string) error {
	return fmt.Errorf("the mount's daemon does not know %q: unmount, and mount again with this osier", name)
}

// claim returns what the ticket of the ith path stands for.
func (c *command) claim(i int) mount.Claim { return c.claims[c.Paths[i].Ticket] }

// entry returns the ith path as a name in a directory. The name is empty if the path is that directory.
func (c *command) entry(i int) vfs.Entry {
	return vfs.Entry{Dir: c.claim(i).Dir, Name: string(c.Paths[i].Name)}
}

// open returns a handle for the ith path, which the caller must release.
func (c *command) open(i int) (*vfs.Handle, error) {
	entry := c.entry(i)
	if entry.Name == "" {
		retain(entry.Dir)
		return entry.Dir, nil
	}
	h, _, err := c.volume.Lookup(entry)
	if err != nil {
		return nil, &operandError{i, err}
	}
	if c.Paths[i].Slash && !h.IsDir() {
		release(h)
		return nil, &operandError{i, syscall.ENOTDIR}
	}
	return h, nil
}

// retain adds a reference to a handle that has one already.
func retain(h *vfs.Handle) {
	retained := h.Retain()
	assert.That(retained, "a ticket's directory has a reference until its command ends")
}

// release drops a reference to a handle. The last reference to a removed file erases the
// file. An error in that is ignored, because the next Open of the store erases it instead.
func release(h *vfs.Handle) { _ = h.Release() }

// change checks the mounts beneath the command's paths and then commits, with no rename in
// between that could move a mount into a path. When it returns, the change is durable and
// the kernel's caches are right.
func (c *command) change(commit func() (vfs.Stale, error)) error {
	return c.server.mount.Change(func() (vfs.Stale, error) {
		if err := c.authorize(); err != nil {
			return vfs.Stale{}, err
		}
		return commit()
	})
}

// sendOutput runs work that writes frames to the client. The work's context ends if the
// client hangs up or the server stops.
func (c *command) sendOutput(work func(ctx context.Context, conn io.Writer) error) error {
	err := work(c.untilHangUp(), c.conn)
	if errors.Is(err, context.Canceled) {
		// Only a client that has not hung up will read this.
		return errors.New("the mount's daemon is stopping")
	}
	return err
}

// sendRows is sendOutput for work whose output is rows.
func (c *command) sendRows(work func(ctx context.Context, add func(Row) error) error) error {
	return c.sendOutput(func(ctx context.Context, conn io.Writer) error {
		return writeRows(conn, func(add func(Row) error) error { return work(ctx, add) })
	})
}

// untilHangUp returns a context that ends when the client hangs up or the server stops.
// It is only for an operation whose client sends nothing after the request.
func (c *command) untilHangUp() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		awaitEndOfInput(c.conn)
		cancel()
		// A client that has stopped reading must not keep the server from stopping.
		_ = c.conn.SetWriteDeadline(time.Now().Add(time.Second))
	}()
	return ctx
}

// awaitEndOfInput waits until a client that has no more to send closes its side of the
// connection. While a handler runs, Server.Stop ends the wait too.
func awaitEndOfInput(conn io.Reader) { _, _ = conn.Read(make([]byte, 1)) }
