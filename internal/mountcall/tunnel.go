package mountcall

import (
	"errors"
	"io"
	"syscall"
)

// A TunnelCall is the low byte of one of a tunnel's ioctls. The buffer of each starts with
// the ticket, and the size of the buffer is part of the ioctl's number.
type TunnelCall byte

// The calls of a tunnel. Send and Receive return a count of bytes, and fail with EAGAIN if
// they have waited a while in vain: nothing can interrupt a caller who waits for the daemon.
const (
	TunnelDial    TunnelCall = 0x53 + iota
	TunnelSend               // the bytes after the ticket
	TunnelEndSend            // as shutdown(2) does for writing
	TunnelReceive            // into the start of the buffer; none at the end
	TunnelClose
)

// maxIoctlBytes is what the size field of an ioctl's number can hold.
const maxIoctlBytes = 1<<14 - 1

// TunnelCallOf returns the call that an ioctl's number stands for, if it is one.
func TunnelCallOf(number uint32) (TunnelCall, bool) {
	call := TunnelCall(number)
	return call, number&0xff00 == family && TunnelDial <= call && call <= TunnelClose
}

// A Tunnel is a connection to the daemon through the mount itself. It is slower than the
// socket, but needs nothing besides the directory, so it works from any network namespace.
// Only Close may be called while another call is in progress.
type Tunnel struct {
	dir    int
	ticket string
	buffer []byte
	unread []byte // within buffer
}

// Tunnel connects through the open directory that l is the answer for, which must stay open.
func (l Location) Tunnel(dir int) (*Tunnel, error) {
	if l.Ticket == "" {
		return nil, errors.New("the daemon has given no ticket")
	}
	t := &Tunnel{dir: dir, ticket: l.Ticket, buffer: make([]byte, maxIoctlBytes)}
	_, err := t.call(TunnelDial, []byte(t.ticket))
	return t, err
}

func (t *Tunnel) call(call TunnelCall, buffer []byte) (int, error) {
	number := toDaemon | uint32(len(buffer))<<sizeShift | family | uint32(call)
	if call == TunnelReceive {
		number |= fromDaemon
	}
	for {
		copy(buffer, t.ticket)
		if n, err := ioctl(t.dir, number, buffer); !errors.Is(err, syscall.EAGAIN) {
			return n, err
		}
	}
}

func (t *Tunnel) Write(p []byte) (sent int, _ error) {
	buffer := make([]byte, min(TicketBytes+len(p), maxIoctlBytes))
	for sent < len(p) {
		filled := TicketBytes + copy(buffer[TicketBytes:], p[sent:])
		n, err := t.call(TunnelSend, buffer[:filled])
		if err != nil {
			return sent, err
		}
		sent += n
	}
	return sent, nil
}

func (t *Tunnel) Read(p []byte) (int, error) {
	if len(t.unread) == 0 {
		n, err := t.call(TunnelReceive, t.buffer)
		if err != nil {
			return 0, err
		} else if n == 0 {
			return 0, io.EOF
		}
		t.unread = t.buffer[:n]
	}
	n := copy(p, t.unread)
	t.unread = t.unread[n:]
	return n, nil
}

// CloseWrite tells the daemon that nothing more will be sent.
func (t *Tunnel) CloseWrite() error {
	_, err := t.call(TunnelEndSend, []byte(t.ticket))
	return err
}

// Close hangs up. It leaves the directory open.
func (t *Tunnel) Close() error {
	_, err := t.call(TunnelClose, []byte(t.ticket))
	return err
}
