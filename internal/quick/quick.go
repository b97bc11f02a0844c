// Package quick asks a mount for a clone or a removal, as package control would, but brings
// no engine with it. Starting that package's libraries takes longer than a clone does.
//
// Package express uses it, so it must not import os, nor anything that does.
package quick

import (
	"encoding/base64"
	"errors"
	"strconv"
	"syscall"

	"github.com/osierfs/osier/internal/locate"
)

// Served returns nil for a directory in a live mount, and [locate.ErrNotMounted] for one elsewhere.
func Served(dir string) error {
	return inMount(dir, 0, func(locate.Location) error { return nil })
}

// Clone makes dst a copy of the directory src, durably.
func Clone(src, dst string) error {
	return inMount(src, syscall.O_NOFOLLOW, func(from locate.Location) error {
		return atEntry(dst, func(socket, to string) error {
			if from.Socket != socket {
				return errors.New("they are not in the same mount")
			}
			return call(socket, `{"Op":"clone","Names":[`+name(from, "")+","+to+"]}")
		})
	})
}

// Remove removes a path and all under it, durably.
func Remove(path string) error {
	return atEntry(path, func(socket, name string) error { return call(socket, `{"Op":"rm","Names":[`+name+"]}") })
}

// atEntry is inMount for the directory that holds a path.
func atEntry(path string, use func(socket, name string) error) error {
	slash := len(path) - 1
	for slash >= 0 && path[slash] != '/' {
		slash--
	}
	return inMount(path[:slash+1]+".", 0, func(dir locate.Location) error { return use(dir.Socket, name(dir, path[slash+1:])) })
}

// inMount calls use while a directory is open, and so known to the daemon.
func inMount(dir string, flags int, use func(locate.Location) error) error {
	fd, err := syscall.Open(dir, syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_CLOEXEC|flags, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(fd) //nolint:errcheck // It was only read.
	at, err := locate.Ask(uintptr(fd))
	if err != nil {
		return err
	}
	return use(at)
}

func name(dir locate.Location, entry string) string {
	return `{"Node":` + strconv.FormatUint(dir.Node, 10) + `,"Name":"` + base64.StdEncoding.EncodeToString([]byte(entry)) + `"}`
}

func call(socket, request string) error {
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(fd) //nolint:errcheck // The response has said how it went.
	if err := syscall.Connect(fd, &syscall.SockaddrUnix{Name: socket}); err != nil {
		return errors.New("cannot reach the mount's daemon, which must be in this network namespace: " + err.Error())
	}
	// If this fails the daemon has hung up, and its response says why.
	_ = syscall.Sendto(fd, append([]byte{byte(len(request)), byte(len(request) >> 8), 0, 0}, request...), syscall.MSG_NOSIGNAL, nil)
	// Once the request is out, only the response or the daemon's end may stop the wait.
	const success = "\x00\x00\x00\x00" + "\x02\x00\x00\x00{}"
	var response [1024]byte
	for got := 0; string(response[:got]) != success; {
		n, err := syscall.Read(fd, response[got:])
		if got += max(n, 0); n <= 0 && err != syscall.EINTR {
			return failure(string(response[:got]))
		}
	}
	return nil
}

// failure returns the error in a response, which is its first field.
func failure(response string) error {
	const start = len("\x00\x00\x00\x00" + "size" + `{"Error":`)
	quoted, _ := strconv.QuotedPrefix(response[min(start, len(response)):]) // Then Unquote fails too.
	if text, err := strconv.Unquote(quoted); err == nil {
		return errors.New(text)
	}
	return errors.New("the mount's daemon did not answer (see the log in the store)")
}
