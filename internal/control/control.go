// Package control is the command's line to a running mount, or to a store that
// the command opens and serves itself.
//
// The daemon listens on an abstract Unix socket with a random name, which it
// tells to whoever can ask a directory in the mount. It serves only its own user
// and root. A connection carries one command. Everything on it is a frame, a
// 32-bit little-endian length and that many bytes:
//
//	command: request | for import, the archive in frames and then an empty one
//	daemon:  for a query, frames | an empty frame | response | for unmount, a second
//	         response once the store is closed
//
// Requests and responses are JSON, so either side may be newer than the other.
package control

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

type operation string

const (
	opClone     operation = "clone"
	opRemove    operation = "rm"
	opImport    operation = "import"
	opTotal     operation = "du"
	opCollect   operation = "gc"
	opFind      operation = "find"
	opGrep      operation = "grep"
	opDiff      operation = "diff"
	opExport    operation = "export"
	opSnapshot  operation = "snapshot create"
	opRestore   operation = "snapshot restore"
	opForget    operation = "snapshot delete"
	opSnapshots operation = "snapshot list"
	opInfo      operation = "info"
	opUnmount   operation = "unmount"
)

type request struct {
	Op       operation
	Names    []name
	Force    bool
	Snapshot []byte `json:",omitempty"`
	Query    query  `json:",omitzero"`
}

type response struct {
	Error     string        `json:",omitempty"`
	Errno     syscall.Errno `json:",omitempty"` // if the error is a broken rule of the file system
	Culprit   *int          `json:",omitempty"` // the index of the name at fault
	Info      Info          `json:",omitzero"`
	Imported  vfs.Imported  `json:",omitzero"`
	Total     vfs.Total     `json:",omitzero"`
	Exported  vfs.Exported  `json:",omitzero"`
	Snapshots []snapshot    `json:",omitempty"`
}

// Info describes a running mount. Scripts rely on its JSON names.
type Info struct {
	PID           int    `json:"pid"`
	Store         string `json:"store"`
	Mount         string `json:"mount"`
	Log           string `json:"log"`
	FormatVersion int    `json:"format_version"`
	Compression   string `json:"compression"`
	ReadOnly      bool   `json:"read_only"`
	UsedBytes     int64  `json:"used_bytes"`
	FreeBytes     int64  `json:"free_bytes"`
	SizeBytes     int64  `json:"size_bytes"`
	CacheBytes    int64  `json:"cache_bytes"`
	CachedBytes   int64  `json:"cached_bytes"`
	BytesRead     int64  `json:"bytes_read"`
	BytesWritten  int64  `json:"bytes_written"`
}

func failure(err error) (r response) {
	if err == nil {
		return r
	}
	if named, ok := errors.AsType[*nameError](err); ok {
		r.Culprit, err = &named.index, named.error
	}
	r.Error = err.Error()
	r.Errno, _ = err.(syscall.Errno) //nolint:errorlint // A wrapped errno is about the store's files.
	return r
}

func (r response) err() error {
	switch {
	case r.Errno != 0:
		return r.Errno
	case r.Error != "":
		return errors.New(r.Error)
	}
	return nil
}

const maxMessageBytes = 64 << 20

func writeFrame(w io.Writer, p []byte) error {
	_, err := (&net.Buffers{binary.LittleEndian.AppendUint32(nil, uint32(len(p))), p}).WriteTo(w)
	return err
}

func readLength(r io.Reader) (int, error) {
	var length [4]byte
	_, err := io.ReadFull(r, length[:])
	return int(binary.LittleEndian.Uint32(length[:])), err
}

func send[T request | response](w io.Writer, message T) error {
	p, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return writeFrame(w, p)
}

func receive[T request | response](r io.Reader) (message T, _ error) {
	n, err := readLength(r)
	if err == nil && n == 0 { // The end of an answer that has no frames.
		n, err = readLength(r)
	}
	if err != nil {
		return message, err
	}
	if n > maxMessageBytes {
		return message, errors.New("the message is too long")
	}
	var p bytes.Buffer // It grows with what arrives, whatever the length says.
	if _, err := io.CopyN(&p, r, int64(n)); err != nil {
		return message, err
	}
	err = json.Unmarshal(p.Bytes(), &message)
	return message, err
}

// A frameWriter sends each write as a frame.
type frameWriter struct{ io.Writer }

func (w frameWriter) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if err := writeFrame(w.Writer, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// A frameReader joins frames. Only an empty one ends the stream well, so a
// command that fails or is killed cannot pass for one that finished.
type frameReader struct {
	from  io.Reader
	left  int
	ended bool
}

var errAbandoned = errors.New("the other side gave up")

func (r *frameReader) Read(p []byte) (n int, err error) {
	if r.left == 0 && !r.ended {
		if r.left, err = readLength(r.from); err != nil {
			return 0, errAbandoned
		}
		r.ended = r.left == 0
	}
	if r.ended {
		return 0, io.EOF
	}
	if n, err = r.from.Read(p[:min(len(p), r.left)]); err != nil {
		err = errAbandoned
	}
	r.left -= n
	return n, err
}
