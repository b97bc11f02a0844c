// Package express carries out a plain "osier clone DIR DST" while the program is still
// starting, and exits. That halves the time of the command, most of which is otherwise
// spent in the init functions of libraries, and in setting up flags and JSON.
//
// Go runs this package's init before theirs because it does not import os, nor anything
// that does. Whatever is unusual, or fails, it leaves to the command proper, which
// tries again and knows how to explain.
package express

import (
	"encoding/base64"
	"strconv"
	"syscall"

	"github.com/osierfs/osier/internal/locate"
)

func init() {
	if args := arguments(); len(args) == 3 && args[0] == "clone" && clone(args[1], args[2]) {
		syscall.Exit(0)
	}
}

// arguments is os.Args[1:], or nil if they are long or include a flag.
func arguments() (args []string) {
	fd, err := syscall.Open("/proc/self/cmdline", syscall.O_RDONLY, 0)
	if err != nil {
		return nil
	}
	var line [2048]byte
	n, err := syscall.Read(fd, line[:])
	if syscall.Close(fd) != nil || err != nil || n <= 0 || n == len(line) {
		return nil
	}
	start := 0
	for i, c := range line[:n] {
		if c == '-' && i == start {
			return nil
		} else if c == 0 {
			args, start = append(args, string(line[start:i])), i+1
		}
	}
	return args[min(1, len(args)):]
}

// clone reports whether the clone has been made, durably.
func clone(src, dst string) bool {
	slash := len(dst) - 1
	for slash >= 0 && dst[slash] != '/' {
		slash--
	}
	return inMount(src, syscall.O_NOFOLLOW, func(from locate.Location) bool {
		return inMount(dst[:slash+1]+".", 0, func(to locate.Location) bool {
			return from.Socket == to.Socket && call(to.Socket, `{"Op":"clone","Names":[`+name(from, "")+","+name(to, dst[slash+1:])+"]}")
		})
	})
}

// inMount calls use while a directory is open, and so known to the daemon.
func inMount(dir string, flags int, use func(locate.Location) bool) bool {
	fd, err := syscall.Open(dir, syscall.O_RDONLY|syscall.O_DIRECTORY|flags, 0)
	if err != nil {
		return false
	}
	defer syscall.Close(fd) //nolint:errcheck // It was only read.
	at, err := locate.Ask(uintptr(fd))
	return err == nil && use(at)
}

func name(dir locate.Location, entry string) string {
	return `{"Node":` + strconv.FormatUint(dir.Node, 10) + `,"Name":"` + base64.StdEncoding.EncodeToString([]byte(entry)) + `"}`
}

// call sends a request as package control would, and reports whether it has succeeded.
func call(socket, request string) bool {
	const success = "\x00\x00\x00\x00" + "\x02\x00\x00\x00{}"
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return false
	}
	defer syscall.Close(fd) //nolint:errcheck // The response has said how it went.
	frame := append([]byte{byte(len(request)), byte(len(request) >> 8), 0, 0}, request...)
	if syscall.Connect(fd, &syscall.SockaddrUnix{Name: socket}) != nil || syscall.Sendto(fd, frame, syscall.MSG_NOSIGNAL, nil) != nil {
		return false
	}
	// Once the request is out, only the response or the daemon's end may stop the wait.
	var response [len(success)]byte
	for got := 0; got < len(response); {
		n, err := syscall.Read(fd, response[got:])
		if got += max(n, 0); n <= 0 && err != syscall.EINTR {
			return false
		}
	}
	return string(response[:]) == success
}
