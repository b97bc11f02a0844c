// Package control is the command's line to a running mount, or to a store that
// the command opens and serves itself.
//
// The daemon listens on an abstract Unix socket with a random name, which it
// tells to whoever can ask a directory in the mount. A command in another network
// namespace connects through the mount instead. Reaching the daemon grants nothing:
// a request names its directories by tickets, which package locate explains.
//
// A connection carries one command. Everything on it is a frame, a 32-bit
// little-endian length and that many bytes:
//
//	command: request | for import, the archive in frames and then an empty one
//	daemon:  for a query, frames | an empty frame | response | for unmount, a second
//	         response once the store is closed
//
// Requests and responses are JSON, so either side may be newer than the other.
package control

import (
	"errors"
	"syscall"

	"github.com/osierfs/osier/internal/transfer"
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
	Snapshot []byte       `json:",omitempty"`
	Query    queryOptions `json:",omitzero"`
	// Reach has tickets for the directories that the caller can open. They say which snapshots the command may name.
	Reach []string `json:",omitempty"`
}

type response struct {
	Error     string            `json:",omitempty"`
	Errno     syscall.Errno     `json:",omitempty"` // if the error is a broken rule of the file system
	Culprit   *int              `json:",omitempty"` // the index of the name at fault
	Info      Info              `json:",omitzero"`
	Imported  transfer.Imported `json:",omitzero"`
	Total     vfs.Total         `json:",omitzero"`
	Exported  transfer.Exported `json:",omitzero"`
	Snapshots []snapshot        `json:",omitempty"`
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
