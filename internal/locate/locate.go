// Package locate is how a command finds its mount: it asks a directory, with an ioctl.
// That works through symlinks and bind mounts, at any depth. The reply is
//
//	magic | the directory's node | the socket's name, padded with zeros
//
// Package quick uses it, so it must not import os, nor anything that does.
package locate

import (
	"errors"
	"syscall"
	"unsafe"
)

const (
	magic      = "osier-at"
	replyBytes = 128
	// Ioctl is _IOR('O', 0x51, char[128]).
	Ioctl = 2<<30 | replyBytes<<16 | 'O'<<8 | 0x51
)

// ErrNotMounted reports a directory that Osier does not serve.
var ErrNotMounted = errors.New("not in an Osier mount")

// A Location is where a directory is served.
type Location struct {
	Socket string
	Node   uint64
}

// Reply returns the daemon's answer, without the padding.
func (l Location) Reply() []byte {
	reply := []byte(magic)
	for i := range 8 {
		reply = append(reply, byte(l.Node>>(8*i)))
	}
	return append(reply, l.Socket...)
}

// Ask asks an open directory where it is. The answer holds while it stays open.
func Ask(dir uintptr) (l Location, _ error) {
	var reply [replyBytes]byte
	_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, dir, Ioctl, uintptr(unsafe.Pointer(&reply)))
	switch {
	case errno == syscall.ENOTCONN:
		return l, errno
	case errno != 0 || string(reply[:len(magic)]) != magic:
		return l, ErrNotMounted
	}
	for i, c := range reply[len(magic):][:8] {
		l.Node |= uint64(c) << (8 * i)
	}
	socket := reply[len(magic)+8:]
	for len(socket) > 0 && socket[len(socket)-1] == 0 {
		socket = socket[:len(socket)-1]
	}
	l.Socket = string(socket)
	return l, nil
}
