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
	// tunnelWait bounds one call, because its caller cannot even be killed until we reply.
	tunnelWait = 100 * time.Millisecond
	// tunnelCheckPeriod is how often we check that a tunnel's caller is alive. The kernel does not
	// tell us when it dies.
	tunnelCheckPeriod = time.Second
	// tunnelIdleTimeout ends an unused tunnel whose caller we cannot check on, because it is in
	// another PID namespace.
	tunnelIdleTimeout = 10 * time.Minute
)

// tunnels holds the daemon's end of each [mountcall.Tunnel]. A tunnel relays bytes between a command's
// ioctls and a connection to the daemon's own control server, so the server need not know whether a
// command is tunnelled.
type tunnels struct {
	dial func() (*net.UnixConn, error)

	mu   sync.Mutex
	open map[string]*tunnel // by ticket
}

// A tunnel is one command's connection. tunnels.mu guards caller and lastCall.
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
	t.open[ticket] = &tunnel{conn: conn, caller: caller, lastCall: time.Now()}
	t.watch(ticket)
	return nil
}

// watch checks on a tunnel's caller periodically, and ends the tunnel once the caller has gone, so
// that the command's work stops.
func (t *tunnels) watch(ticket string) {
	time.AfterFunc(tunnelCheckPeriod, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		switch open := t.open[ticket]; {
		case open == nil:
		case open.caller.gone() || open.caller.Thread == 0 && time.Since(open.lastCall) > tunnelIdleTimeout:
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

// use records a call and returns its connection, or nil if the tunnel has ended. For TunnelClose it
// ends the tunnel.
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

// tunnelCall serves one ioctl of a tunnel, and returns how many bytes it has moved.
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

// tunnelStatus returns the status of a call that has moved n bytes. EAGAIN tells the command to call
// again.
func tunnelStatus(n int, err error) fuse.Status {
	switch {
	case err == nil || n > 0 || errors.Is(err, io.EOF):
		return fuse.OK
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fuse.EAGAIN
	}
	return fuse.Status(unix.EPIPE)
}
