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

// mounts returns the source of each Osier mount, by its directory. It touches no
// mount, so it finds dead ones too.
func mounts() (map[string]string, error) {
	table, err := os.ReadFile("/proc/self/mounts")
	sources := map[string]string{}
	for line := range strings.Lines(string(table)) {
		// Of several mounts on one directory, the last is on top.
		if fields := strings.Split(line, " "); len(fields) > 2 {
			if delete(sources, unescape(fields[1])); fields[2] == fsType {
				sources[unescape(fields[1])] = unescape(fields[0])
			}
		}
	}
	return sources, err
}

// SourceAt returns the source of the Osier mount on dir, a path without symlinks.
func SourceAt(dir string) (source string, _ error) {
	sources, err := mounts()
	if err == nil && sources[dir] == "" {
		err = ErrNotMounted
	}
	return sources[dir], err
}

// PointOf returns a directory on which source is mounted, if it can find one.
func PointOf(source string) string {
	sources, _ := mounts()
	for dir := range sources {
		if sources[dir] == source {
			return dir
		}
	}
	return ""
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
