package history

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"path"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// Git's index holds what is staged, and also caches what stat said of each file. "git status" rewrites
// that cache, and editors and shell prompts run it unasked. If that counted as a change, an undo would
// often go to a snapshot that looks just like the present. So two indexes are compared by what they
// stage. The format is in gitformat-index(5), with big-endian numbers:
//
//	index  "DIRC" | version u32 | count u32 | entries | extensions, which are mostly caches
//	entry  ctime, mtime, device and inode, 24 bytes | mode u32 | uid, gid and size, 12 bytes |
//	       hash | flags u16 | more flags u16, if extended | path | 00
//
// Before version 4, zeros pad an entry to a multiple of 8 bytes. In version 4, a varint before the path
// says how much of the previous path to drop.
const (
	indexHeaderBytes = 12
	indexModeAt      = 24
	indexHashAt      = 40
	indexExtended    = 0x4000 // a flag
	indexPathLength  = 0x0fff // the rest of the flags, which saturates

	sha1Bytes, sha256Bytes = 20, 32

	// maxIndexBytes bounds the memory that a comparison takes. It is enough for about a million files.
	maxIndexBytes = 128 << 20
)

// isGitIndex reports whether a path may be the index of a repository, a linked worktree or a submodule.
func isGitIndex(name string) bool {
	return path.Base(name) == "index" && strings.Contains("/"+name, "/.git/")
}

// readGitIndex returns the contents of a file beneath top, or nil if it is no file that could be an index.
func readGitIndex(top *vfs.Handle, name string) ([]byte, error) {
	p, err := top.Resolve(name, vfs.Look)
	if _, treeChanged := err.(syscall.Errno); treeChanged { //nolint:errorlint // A wrapped errno is about the store's own files.
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer p.Release()
	if p.Attr.Mode&syscall.S_IFMT != syscall.S_IFREG || p.Attr.Size > maxIndexBytes {
		return nil, nil
	}
	data := make([]byte, p.Attr.Size)
	n, err := p.Handle.ReadAt(data, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return data[:n], err
}

// stageTheSame reports whether two indexes have the same paths, modes, hashes and flags. It is false
// if either is not an index that it can read.
func stageTheSame(a, b []byte) bool {
	// Only the repository's configuration says which hash it uses. With the wrong one, an index does not parse.
	for _, hashBytes := range []int{sha1Bytes, sha256Bytes} {
		if staged := stagedIn(a, hashBytes); staged != nil {
			return bytes.Equal(staged, stagedIn(b, hashBytes))
		}
	}
	return false
}

// stagedIn returns an index without its stat data and its extensions, or nil if it is malformed.
func stagedIn(index []byte, hashBytes int) []byte {
	if len(index) < indexHeaderBytes || string(index[:4]) != "DIRC" {
		return nil
	}
	version := binary.BigEndian.Uint32(index[4:])
	if version < 2 || version > 4 {
		return nil
	}
	staged := bytes.Clone(index[:indexHeaderBytes])
	rest := index[indexHeaderBytes:]
	pathBytes := 0
	for range binary.BigEndian.Uint32(index[8:]) {
		var entryBytes int
		entryBytes, pathBytes = measureEntry(rest, hashBytes, version == 4, pathBytes)
		if entryBytes == 0 {
			return nil
		}
		staged = append(staged, rest[indexModeAt:][:4]...)
		staged = append(staged, rest[indexHashAt:entryBytes]...)
		rest = rest[entryBytes:]
	}
	if bytes.HasPrefix(rest, []byte("link")) { // The index is split, and this extension stages things too.
		return append(staged, rest...)
	}
	return staged
}

// measureEntry returns the length of the entry that data starts with, or 0 if that is malformed, and
// the length of its whole path.
func measureEntry(data []byte, hashBytes int, compressed bool, previousPathBytes int) (entryBytes, pathBytes int) {
	const flagBytes, alignment = 2, 8
	at := indexHashAt + hashBytes + flagBytes
	if len(data) < at {
		return 0, 0
	}
	flags := binary.BigEndian.Uint16(data[at-flagBytes:])
	if flags&indexExtended != 0 {
		at += flagBytes
	}
	if compressed {
		dropped := -1
		for more := true; more && at < len(data) && dropped <= previousPathBytes; at++ {
			dropped = (dropped+1)<<7 | int(data[at]&0x7f)
			more = data[at]&0x80 != 0
		}
		pathBytes = previousPathBytes - dropped
	}
	storedBytes := bytes.IndexByte(data[min(at, len(data)):], 0)
	if storedBytes < 0 || pathBytes < 0 {
		return 0, 0
	}
	pathBytes += storedBytes
	entryBytes = at + storedBytes + 1
	if !compressed {
		entryBytes = (entryBytes + alignment - 1) / alignment * alignment
	}
	if entryBytes > len(data) || pathBytes == 0 || int(flags&indexPathLength) != min(pathBytes, indexPathLength) {
		return 0, 0
	}
	return entryBytes, pathBytes
}
