package mountcall

import (
	"errors"
	"syscall"
	"unsafe"
)

// A process locates an open directory with an ioctl on it. That works through symlinks and
// bind mounts, at any depth. The reply is
//
//	magic | the directory's node, 64 bits, little-endian | the socket's name | 00 | the ticket | zeros
const (
	magic      = "osier-at"
	nodeBytes  = 8
	replyBytes = 128

	// The parts of an ioctl's number, as in <asm-generic/ioctl.h>.
	toDaemon   = 1 << 30
	fromDaemon = 2 << 30
	sizeShift  = 16
	family     = 'O' << 8
	familyMask = 0xff << 8

	// Ioctl asks for a Location.
	Ioctl = fromDaemon | replyBytes<<sizeShift | family | 0x52
	// TicketlessIoctl asks for a Location without a ticket. Release 1.0.0 has only this one.
	TicketlessIoctl = fromDaemon | replyBytes<<sizeShift | family | 0x51

	// TicketBytes is the length of a ticket, which is text.
	TicketBytes = 52
	// ClaimPrefix and a ticket make the name of the directory that ClaimWrite asks to make.
	ClaimPrefix = ".osier-"
	// ClaimXattrPrefix and a ticket make the name of the attribute that ClaimWritableMount asks to remove.
	ClaimXattrPrefix = "system.osier."
	// Claimed is how the daemon accepts either claim. It is an error, so that the kernel
	// caches no result and sends no event to a program that watches the directory.
	Claimed = syscall.EALREADY
)

// ErrNotMounted reports a directory that Osier does not serve.
var ErrNotMounted = errors.New("not in an Osier mount")

// A Location says which daemon serves a directory, and how a request names the directory.
type Location struct {
	Socket string // the name of the daemon's abstract Unix socket
	Node   uint64 // the directory's FUSE node ID
	// Ticket is good for one command. It is empty for a user who may not give commands,
	// and from a daemon of release 1.0.0.
	Ticket string
}

// Reply returns the daemon's reply to the ioctl, without the zeros at its end.
func (l Location) Reply() []byte {
	reply := appendLittleEndian([]byte(magic), l.Node, nodeBytes)
	return append(reply, l.Socket+"\x00"+l.Ticket...)
}

// appendLittleEndian appends the low size bytes of n. This package may not import encoding/binary.
func appendLittleEndian(b []byte, n uint64, size int) []byte {
	for i := range size {
		b = append(b, byte(n>>(8*i)))
	}
	return b
}

// Locate asks an open directory for its Location, which is valid while the directory stays
// open. The error is ENOTCONN if the mount's daemon has died.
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
	for i, c := range reply[len(magic):][:nodeBytes] {
		l.Node |= uint64(c) << (8 * i)
	}
	texts := reply[len(magic)+nodeBytes:]
	l.Socket, texts = cutText(texts)
	l.Ticket, _ = cutText(texts)
	return l, nil
}

// cutText splits b at its first NUL.
func cutText(b []byte) (text string, rest []byte) {
	for i, c := range b {
		if c == 0 {
			return string(b[:i]), b[i+1:]
		}
	}
	return string(b), nil
}

// ClaimWrite adds to the ticket the right to make and remove entries of the directory.
// It asks for a mkdir there, which the daemon records and does not carry out. The kernel
// passes that request on only if the mount's flags, the permissions and any sandbox such
// as Landlock allow it. Otherwise ClaimWrite returns the kernel's error.
func (l Location) ClaimWrite(dir int) error {
	if l.Ticket == "" {
		return nil
	}
	return claimed(syscall.Mkdirat(dir, ClaimPrefix+l.Ticket, 0))
}

// ClaimWritableMount adds to the ticket the fact that the directory was opened through a
// mount that is not read-only. It asks to remove a "system." attribute, for which that is
// all that the kernel checks.
func (l Location) ClaimWritableMount(dir int) error {
	if l.Ticket == "" {
		return nil
	}
	name := []byte(ClaimXattrPrefix + l.Ticket + "\x00")
	_, _, errno := syscall.Syscall(syscall.SYS_FREMOVEXATTR, uintptr(dir), uintptr(unsafe.Pointer(&name[0])), 0)
	return claimed(errno)
}

// claimed turns the error by which the daemon accepts a claim into nil.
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
		}
		if errno != syscall.EINTR {
			return 0, errno
		}
	}
}
