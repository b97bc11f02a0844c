package mount

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
)

const (
	// tunnelWait bounds one call, during which its caller cannot even be killed.
	tunnelWait = 100 * time.Millisecond
	// The kernel does not say when a caller dies, so after tunnelSilence we look for its thread.
	tunnelSilence = time.Second
	// tunnelLife ends a tunnel that is silent, and whose caller we cannot look for.
	tunnelLife = 10 * time.Minute
)

// tunnels are the daemon's ends of each [mountcall.Tunnel]. A tunnel passes bytes between
// ioctls and a connection to the daemon's own server, so the server knows one kind of command.
type tunnels struct {
	dial func() (*net.UnixConn, error)

	mu   sync.Mutex
	open map[string]*tunnel // by ticket
}

// A tunnel's other fields are under tunnels.mu.
type tunnel struct {
	conn     *net.UnixConn
	caller   Caller
	lastCall time.Time
}

func (t *tunnels) start(ticket string, caller Caller) error {
	conn, err := t.dial()
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open[ticket] != nil {
		return errors.Join(unix.EISCONN, conn.Close())
	}
	t.open[ticket] = &tunnel{conn, caller, time.Now()}
	t.watch(ticket)
	return nil
}

// watch ends a tunnel once its caller has gone, so that the command's work stops.
func (t *tunnels) watch(ticket string) {
	time.AfterFunc(tunnelSilence, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		switch open := t.open[ticket]; {
		case open == nil:
		case open.caller.gone() || open.caller.Thread == 0 && time.Since(open.lastCall) > tunnelLife:
			t.endLocked(ticket)
		default:
			t.watch(ticket)
		}
	})
}

func (t *tunnels) endLocked(ticket string) {
	_ = t.open[ticket].conn.Close() // Nothing waits to be sent.
	delete(t.open, ticket)
}

// use returns the connection for a call, or nil if there is none left to make it on.
func (t *tunnels) use(call mountcall.TunnelCall, ticket string, caller Caller) *net.UnixConn {
	t.mu.Lock()
	defer t.mu.Unlock()
	open := t.open[ticket]
	if open == nil {
		return nil
	}
	open.caller, open.lastCall = caller, time.Now()
	if call == mountcall.TunnelClose {
		t.endLocked(ticket)
	}
	return open.conn
}

func (f *fileSystem) tunnelCall(call mountcall.TunnelCall, caller Caller, ticket string, data, reply []byte) (n int, _ fuse.Status) {
	if call == mountcall.TunnelDial {
		if !f.tickets.has(ticket) {
			return 0, fuse.EPERM
		}
		return 0, tunnelStatus(0, f.tunnels.start(ticket, caller))
	}
	conn := f.tunnels.use(call, ticket, caller)
	if conn == nil {
		return 0, fuse.Status(unix.EPIPE)
	}
	var err error
	_ = conn.SetDeadline(time.Now().Add(tunnelWait)) // If it is closed, the call fails too.
	switch call {
	case mountcall.TunnelSend:
		f.kernel.blocking(func() { n, err = conn.Write(data) })
	case mountcall.TunnelReceive:
		f.kernel.blocking(func() { n, err = conn.Read(reply) })
	case mountcall.TunnelEndSend:
		err = conn.CloseWrite()
	}
	return n, tunnelStatus(n, err)
}

func tunnelStatus(n int, err error) fuse.Status {
	switch {
	case err == nil || n > 0 || errors.Is(err, io.EOF):
		return fuse.OK
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fuse.EAGAIN
	}
	return fuse.Status(unix.EPIPE)
}
