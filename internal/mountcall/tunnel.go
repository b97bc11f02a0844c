package mountcall

import (
	"errors"
	"io"
	"syscall"
)

// A TunnelCall is the low byte of the number of one of a tunnel's ioctls. The buffer of
// each starts with the ticket, and the size of the buffer is part of the ioctl's number.
type TunnelCall byte

// The calls of a tunnel. Send and Receive return a count of bytes. If they can make no
// progress they soon fail with EAGAIN, and the caller repeats them. They must not wait
// for long, because not even SIGKILL interrupts an ioctl that the daemon is working on.
const (
	TunnelDial    TunnelCall = 0x53 + iota // connects
	TunnelSend                             // sends the bytes after the ticket
	TunnelEndSend                          // ends the sending side, as shutdown(2) does
	TunnelReceive                          // reads into the start of the buffer; 0 bytes mean the end
	TunnelClose                            // hangs up
)

// maxIoctlBytes is what the size field of an ioctl's number can hold.
const maxIoctlBytes = 1<<14 - 1

// TunnelCallOf returns the call that an ioctl's number stands for, if it is one.
func TunnelCallOf(number uint32) (TunnelCall, bool) {
	call := TunnelCall(number)
	return call, number&familyMask == family && TunnelDial <= call && call <= TunnelClose
}

// A Tunnel is a connection to the daemon through the mount itself. It is slower than the
// socket, but needs nothing besides the directory, so it works from any network namespace.
// Only Close may be called while another call is in progress.
type Tunnel struct {
	dir    int    // the descriptor that the ioctls are made on
	ticket string // names the tunnel to the daemon
	buffer []byte // for receiving
	unread []byte // the part of buffer that Read has yet to return
}

// Tunnel connects through the open directory that l locates. The directory must stay open.
func (l Location) Tunnel(dir int) (*Tunnel, error) {
	if l.Ticket == "" {
		return nil, errors.New("the daemon has given no ticket")
	}
	t := &Tunnel{dir: dir, ticket: l.Ticket, buffer: make([]byte, maxIoctlBytes)}
	_, err := t.call(TunnelDial, []byte(t.ticket))
	return t, err
}

// call makes one ioctl, and repeats it for as long as it fails with EAGAIN.
func (t *Tunnel) call(call TunnelCall, buffer []byte) (int, error) {
	number := toDaemon | uint32(len(buffer))<<sizeShift | family | uint32(call)
	if call == TunnelReceive {
		number |= fromDaemon
	}
	for {
		copy(buffer, t.ticket)
		n, err := ioctl(t.dir, number, buffer)
		if !errors.Is(err, syscall.EAGAIN) {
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
		}
		if n == 0 {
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
