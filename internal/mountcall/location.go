package mountcall

import (
	"errors"
	"syscall"
	"unsafe"
)

const (
	magic      = "osier-at"
	replyBytes = 128

	// The parts of an ioctl's number.
	toDaemon, fromDaemon = 1 << 30, 2 << 30
	sizeShift            = 16
	family               = 'O' << 8

	// Ioctl asks for a Location.
	Ioctl = fromDaemon | replyBytes<<sizeShift | family | 0x52
	// TicketlessIoctl is how release 1.0.0 asks, and all that its daemon answers.
	TicketlessIoctl = fromDaemon | replyBytes<<sizeShift | family | 0x51

	// TicketBytes is the length of a ticket, which is text.
	TicketBytes = 52
	// ClaimPrefix and a ticket make the name of the directory that ClaimWrite asks for.
	ClaimPrefix = ".osier-"
	// ClaimXattrPrefix and a ticket make the name of the attribute that ClaimWritableMount removes.
	ClaimXattrPrefix = "system.osier."
	// Claimed is the daemon's answer to both. It is an error, so the kernel caches no result
	// and tells no watcher.
	Claimed = syscall.EALREADY
)

// ErrNotMounted reports a directory that Osier does not serve.
var ErrNotMounted = errors.New("not in an Osier mount")

// A Location is where a directory is served.
type Location struct {
	Socket string
	Node   uint64
	// Ticket is good for one command. There is none for a user who may not give
	// commands, nor from a daemon of release 1.0.0.
	Ticket string
}

// Reply returns the daemon's answer, without the padding.
func (l Location) Reply() []byte {
	reply := []byte(magic)
	for i := range 8 {
		reply = append(reply, byte(l.Node>>(8*i)))
	}
	return append(reply, l.Socket+"\x00"+l.Ticket...)
}

// Locate asks an open directory where it is. The answer holds while it stays open.
func Locate(dir int) (l Location, _ error) {
	var reply [replyBytes]byte
	_, err := ioctl(dir, Ioctl, reply[:])
	if err == syscall.ENOTTY { //nolint:errorlint // System calls return bare errnos.
		_, err = ioctl(dir, TicketlessIoctl, reply[:])
	}
	switch {
	case errors.Is(err, syscall.ENOTCONN):
		return l, err
	case err != nil || string(reply[:len(magic)]) != magic:
		return l, ErrNotMounted
	}
	for i, c := range reply[len(magic):][:8] {
		l.Node |= uint64(c) << (8 * i)
	}
	texts := reply[len(magic)+8:]
	l.Socket, texts = cutText(texts)
	l.Ticket, _ = cutText(texts)
	return l, nil
}

// cutText splits b at its first zero.
func cutText(b []byte) (text string, rest []byte) {
	for i, c := range b {
		if c == 0 {
			return string(b[:i]), b[i+1:]
		}
	}
	return string(b), nil
}

// ClaimWrite adds to the ticket the right to make and remove entries of the directory.
// It asks for a mkdir there, which the daemon notes and does not carry out. The request
// reaches the daemon only past the mount's flags, the permissions and any sandbox such
// as Landlock. Otherwise the error is the one that the kernel gave.
func (l Location) ClaimWrite(dir int) error {
	if l.Ticket == "" {
		return nil
	}
	return claimed(syscall.Mkdirat(dir, ClaimPrefix+l.Ticket, 0))
}

// ClaimWritableMount adds to the ticket that the directory was opened through a mount that
// is not read-only. For a "system." attribute, that is all that the kernel checks.
func (l Location) ClaimWritableMount(dir int) error {
	if l.Ticket == "" {
		return nil
	}
	name := []byte(ClaimXattrPrefix + l.Ticket + "\x00")
	_, _, errno := syscall.Syscall(syscall.SYS_FREMOVEXATTR, uintptr(dir), uintptr(unsafe.Pointer(&name[0])), 0)
	return claimed(errno)
}

func claimed(err error) error {
	if errors.Is(err, Claimed) {
		return nil
	}
	return err
}

func ioctl(fd int, number uint32, buffer []byte) (int, error) {
	for {
		result, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(fd), uintptr(number), uintptr(unsafe.Pointer(&buffer[0])))
		if errno == 0 {
			return int(result), nil
		} else if errno != syscall.EINTR {
			return 0, errno
		}
	}
}
