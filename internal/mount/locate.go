package mount

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"strconv"
	"strings"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A command finds its mount by asking a directory, with an ioctl. That works
// through symlinks and bind mounts, at any depth. The reply is
//
//	locateMagic | the directory's node | the socket's name, padded with zeros
const (
	locateMagic = "osier-at"
	locateBytes = 128
	locateIoctl = 2<<30 | locateBytes<<16 | 'O'<<8 | 0x51 // _IOR('O', 0x51, char[128])
)

// ErrNotMounted reports a directory that Osier does not serve.
var ErrNotMounted = errors.New("not in an Osier mount")

// A Location is where a directory is served.
type Location struct {
	Socket string
	Node   uint64
}

// Locate asks an open directory where it is. The answer holds while it stays open.
func Locate(dir *os.File) (Location, error) {
	var reply [locateBytes]byte
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, dir.Fd(), locateIoctl, uintptr(unsafe.Pointer(&reply)))
	rest, ours := bytes.CutPrefix(reply[:], []byte(locateMagic))
	switch {
	case errno == unix.ENOTCONN:
		return Location{}, errno
	case errno != 0 || !ours:
		return Location{}, ErrNotMounted
	}
	return Location{string(bytes.TrimRight(rest[8:], "\x00")), binary.LittleEndian.Uint64(rest)}, nil
}

func (f *fileSystem) Ioctl(_ <-chan struct{}, in *fuse.IoctlIn, _ []byte, _ *fuse.IoctlOut, reply []byte) fuse.Status {
	if in.Cmd != locateIoctl {
		return fuse.Status(unix.ENOTTY)
	}
	clear(reply)
	copy(reply, append(binary.LittleEndian.AppendUint64([]byte(locateMagic), f.nodes.get(in.NodeId).ID()), f.socket...))
	return fuse.OK
}

// SourceAt returns the source of the Osier mount on dir, a path without symlinks.
// It does not touch the mount, so it finds dead ones too.
func SourceAt(dir string) (source string, _ error) {
	table, err := os.ReadFile("/proc/self/mounts")
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(table)) {
		// Of several mounts on one directory, the last is on top.
		if fields := strings.Split(line, " "); len(fields) > 2 && unescape(fields[1]) == dir {
			if source = ""; fields[2] == fsType {
				source = unescape(fields[0])
			}
		}
	}
	if source == "" {
		return "", ErrNotMounted
	}
	return source, nil
}

// unescape undoes the kernel's \040 for a space, and the like.
func unescape(field string) string {
	var out []byte
	for i := 0; i < len(field); i++ {
		c := field[i]
		if c == '\\' && i+4 <= len(field) {
			if n, err := strconv.ParseUint(field[i+1:i+4], 8, 8); err == nil {
				c, i = byte(n), i+3
			}
		}
		out = append(out, c)
	}
	return string(out)
}
