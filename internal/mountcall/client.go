package mountcall

import (
	"encoding/base64"
	"errors"
	"io"
	"strconv"
	"syscall"
)

// A directory is an open one, and where it is served.
type directory struct {
	fd int
	Location
}

// Served returns nil for a directory in a live mount, and [ErrNotMounted] for one elsewhere.
func Served(dir string) error {
	return inMount(dir, 0, func(directory) error { return nil })
}

// Clone makes dst a copy of the directory src, durably.
func Clone(src, dst string) error {
	return inMount(src, syscall.O_NOFOLLOW, func(from directory) error {
		return atEntry(dst, func(parent directory, to string) error {
			if from.Socket != parent.Socket {
				return errors.New("they are not in the same mount")
			}
			return parent.call(`{"Op":"clone","Names":[` + from.name("") + "," + to + "]}")
		})
	})
}

// Remove removes a path and all under it, durably.
func Remove(path string) error {
	return atEntry(path, func(parent directory, name string) error {
		return parent.call(`{"Op":"rm","Names":[` + name + "]}")
	})
}

// atEntry is inMount for the directory that holds a path, with the right to change it.
func atEntry(path string, use func(parent directory, name string) error) error {
	slash := len(path) - 1
	for slash >= 0 && path[slash] != '/' {
		slash--
	}
	return inMount(path[:slash+1]+".", 0, func(parent directory) error {
		if err := parent.ClaimWrite(parent.fd); err != nil {
			return err
		}
		return use(parent, parent.name(path[slash+1:]))
	})
}

// inMount calls use while a directory is open, and so known to the daemon.
func inMount(dir string, flags int, use func(directory) error) error {
	fd, err := syscall.Open(dir, syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_CLOEXEC|flags, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(fd) //nolint:errcheck // It was only read.
	at, err := Locate(fd)
	if err != nil {
		return err
	}
	return use(directory{fd, at})
}

func (d directory) name(entry string) string {
	return `{"Node":` + strconv.FormatUint(d.Node, 10) + `,"Ticket":"` + d.Ticket + `","Name":"` + base64.StdEncoding.EncodeToString([]byte(entry)) + `"}`
}

func (d directory) call(request string) error {
	conn, err := d.dial()
	if err != nil {
		return errors.New("cannot reach the mount's daemon: " + err.Error())
	}
	defer conn.Close()
	// If this fails the daemon has hung up, and its response says why.
	_, _ = conn.Write(append([]byte{byte(len(request)), byte(len(request) >> 8), 0, 0}, request...))
	// Once the request is out, only the response or the daemon's end may stop the wait.
	const success = "\x00\x00\x00\x00" + "\x02\x00\x00\x00{}"
	var response [8192]byte
	for got := 0; string(response[:got]) != success; {
		n, _ := conn.Read(response[got:]) // An error ends the response as its end would.
		if n == 0 {
			return failure(string(response[:got]))
		}
		got += n
	}
	return nil
}

// dial connects by the socket, or where that is out of reach, through the mount.
func (d directory) dial() (io.ReadWriteCloser, error) {
	if fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0); err == nil {
		if syscall.Connect(fd, &syscall.SockaddrUnix{Name: d.Socket}) == nil {
			return socket(fd), nil
		}
		_ = syscall.Close(fd) // It was never used.
	}
	return d.Tunnel(d.fd)
}

type socket int

func (s socket) Write(p []byte) (int, error) {
	return syscall.SendmsgN(int(s), p, nil, nil, syscall.MSG_NOSIGNAL)
}

func (s socket) Read(p []byte) (int, error) {
	for {
		if n, err := syscall.Read(int(s), p); !errors.Is(err, syscall.EINTR) {
			return max(n, 0), err
		}
	}
}

func (s socket) Close() error { return syscall.Close(int(s)) }

// failure returns the error in a response, which is its first field.
func failure(response string) error {
	const start = len("\x00\x00\x00\x00" + "size" + `{"Error":`)
	quoted, _ := strconv.QuotedPrefix(response[min(start, len(response)):]) // Then Unquote fails too.
	if text, err := strconv.Unquote(quoted); err == nil {
		return errors.New(text)
	}
	return errors.New("the mount's daemon did not answer (see the log in the store)")
}
