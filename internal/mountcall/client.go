package mountcall

import (
	"encoding/base64"
	"errors"
	"io"
	"strconv"
	"syscall"
)

// This file is a second, minimal client for the protocol of package control. It writes
// its JSON by hand, so that a program can use it without initializing any library.

// CheckServed returns nil for a directory in a live mount, and [ErrNotMounted] for one elsewhere.
func CheckServed(path string) error {
	dir, err := openDir(path, 0)
	if err != nil {
		return err
	}
	dir.close()
	return nil
}

// Clone makes dst a copy of the directory src, durably.
func Clone(src, dst string) error {
	source, err := openDir(src, syscall.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer source.close()
	parent, name, err := openParent(dst)
	if err != nil {
		return err
	}
	defer parent.close()
	if source.Socket != parent.Socket {
		return errors.New("they are not in the same mount")
	}
	return parent.call(`{"Op":"clone","Names":[` + source.wirePath("") + "," + parent.wirePath(name) + "]}")
}

// Remove removes a path and all beneath it, durably.
func Remove(path string) error {
	parent, name, err := openParent(path)
	if err != nil {
		return err
	}
	defer parent.close()
	return parent.call(`{"Op":"rm","Names":[` + parent.wirePath(name) + "]}")
}

// A directory is an open directory in a mount. Its ticket is good only while it stays open.
type directory struct {
	fd int
	Location
}

func openDir(path string, flags int) (directory, error) {
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_CLOEXEC|flags, 0)
	if err != nil {
		return directory{}, err
	}
	dir := directory{fd: fd}
	dir.Location, err = Locate(fd)
	if err != nil {
		dir.close()
		return directory{}, err
	}
	return dir, nil
}

// openParent opens the directory that holds a path, and claims the right to change it. It
// also returns the path's last name.
func openParent(path string) (parent directory, name string, err error) {
	nameStart := len(path)
	for nameStart > 0 && path[nameStart-1] != '/' {
		nameStart--
	}
	parent, err = openDir(path[:nameStart]+".", 0)
	if err != nil {
		return directory{}, "", err
	}
	if err := parent.ClaimWrite(parent.fd); err != nil {
		parent.close()
		return directory{}, "", err
	}
	return parent, path[nameStart:], nil
}

func (d directory) close() { _ = syscall.Close(d.fd) } // It was only read.

// wirePath returns the JSON for an entry of the directory, or for the name "", the directory itself.
func (d directory) wirePath(name string) string {
	return `{"Node":` + strconv.FormatUint(d.Node, 10) + `,"Ticket":"` + d.Ticket + `","Name":"` + base64.StdEncoding.EncodeToString([]byte(name)) + `"}`
}

// A frame is a 32-bit little-endian length and that many bytes. The daemon answers with an
// empty frame, and then the response in a frame.
const (
	lengthBytes   = 4
	emptyFrame    = "\x00\x00\x00\x00"
	successAnswer = emptyFrame + "\x02\x00\x00\x00{}"
	// maxAnswerBytes is how much of an answer is read. Only an error can be long.
	maxAnswerBytes = 8192
)

// call sends a request, and waits for the response.
func (d directory) call(request string) error {
	conn, err := d.dial()
	if err != nil {
		return errors.New("cannot reach the mount's daemon: " + err.Error())
	}
	defer conn.Close()
	frame := appendLittleEndian(nil, uint64(len(request)), lengthBytes)
	// If this fails the daemon has hung up, and its response says why.
	_, _ = conn.Write(append(frame, request...))
	// The daemon may now carry out the request at any time, so there is no timeout. Only the
	// response, or the end of the connection, says whether it has.
	var answer [maxAnswerBytes]byte
	length := 0
	for string(answer[:length]) != successAnswer {
		n, _ := conn.Read(answer[length:]) // A failed read counts as the end of the answer.
		if n == 0 {
			return errorInAnswer(string(answer[:length]))
		}
		length += n
	}
	return nil
}

// errorInAnswer returns the error in a response, where it is the first field.
func errorInAnswer(answer string) error {
	const textStart = len(emptyFrame) + lengthBytes + len(`{"Error":`)
	if len(answer) > textStart {
		quoted, _ := strconv.QuotedPrefix(answer[textStart:]) // If this fails, so does Unquote.
		if text, err := strconv.Unquote(quoted); err == nil {
			return errors.New(text)
		}
	}
	return errors.New("the mount's daemon did not answer (see the log in the store)")
}

// dial connects by the socket, or from another network namespace, through the mount.
func (d directory) dial() (io.ReadWriteCloser, error) {
	if fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0); err == nil {
		if err := syscall.Connect(fd, &syscall.SockaddrUnix{Name: d.Socket}); err == nil {
			return socket(fd), nil
		}
		_ = syscall.Close(fd) // It was never used.
	}
	return d.Tunnel(d.fd)
}

// A socket is the descriptor of a connected Unix socket.
type socket int

func (s socket) Write(p []byte) (int, error) {
	return syscall.SendmsgN(int(s), p, nil, nil, syscall.MSG_NOSIGNAL)
}

func (s socket) Read(p []byte) (int, error) {
	for {
		n, err := syscall.Read(int(s), p)
		if !errors.Is(err, syscall.EINTR) {
			return max(n, 0), err // After an error, n is -1.
		}
	}
}

func (s socket) Close() error { return syscall.Close(int(s)) }
