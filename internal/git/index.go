package git

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"hash"
)

// An index file, by gitformat-index(5). Numbers are big-endian.
//
//	file       "DIRC" | version (4) | count (4) | entries | extensions | checksum of all before it
//	entry      stat data (40) | object name | flags (2) | more flags (2), if extended | path
//	extension  signature (4) | length (4) | data
//
// Before version 4, a path is followed by 1 to 8 NULs, to make the entry's length a multiple of 8.
// In version 4, a varint says how much of the previous path to drop, and one NUL ends the rest.
const (
	indexHeaderBytes     = 12
	entryStatBytes       = 40
	extendedFlag         = 0x4000
	extensionHeaderBytes = 8
)

// An index is an index file that has been cut into its parts.
type index struct {
	newHash    func() hash.Hash // makes the repository's kind of object name, and the checksum
	entries    []byte           // with the header
	extensions []extension
	checksum   []byte // is zero under index.skipHash
}

type extension struct {
	signature string
	data      []byte
}

func (e extension) header() []byte {
	return binary.BigEndian.AppendUint32([]byte(e.signature), uint32(len(e.data)))
}

// parseIndex cuts up an index file. The file does not say how long its object names are,
// but its parts add up for only one length.
func parseIndex(file []byte) (index, bool) {
	if x, ok := parseIndexWith(file, sha1.New); ok {
		return x, true
	}
	return parseIndexWith(file, sha256.New)
}

func parseIndexWith(file []byte, newHash func() hash.Hash) (x index, ok bool) {
	hashBytes := newHash().Size()
	if len(file) < indexHeaderBytes+hashBytes || string(file[:4]) != "DIRC" {
		return x, false
	}
	version, count := binary.BigEndian.Uint32(file[4:]), binary.BigEndian.Uint32(file[8:])
	if version < 2 || version > 4 {
		return x, false
	}
	body := file[:len(file)-hashBytes]
	rest := body[indexHeaderBytes:]
	for range count {
		length, ok := entryLength(rest, version, hashBytes)
		if !ok {
			return x, false
		}
		rest = rest[length:]
	}
	x = index{newHash: newHash, entries: body[:len(body)-len(rest)], checksum: file[len(body):]}
	for len(rest) >= extensionHeaderBytes {
		signature, length := string(rest[:4]), binary.BigEndian.Uint32(rest[4:])
		rest = rest[extensionHeaderBytes:]
		if uint64(length) > uint64(len(rest)) {
			return x, false
		}
		x.extensions = append(x.extensions, extension{signature, rest[:length]})
		rest = rest[length:]
	}
	return x, len(rest) == 0
}

// entryLength returns the length of the entry that starts b.
func entryLength(b []byte, version uint32, hashBytes int) (length int, ok bool) {
	length = entryStatBytes + hashBytes + 2
	if len(b) < length {
		return 0, false
	}
	if binary.BigEndian.Uint16(b[length-2:])&extendedFlag != 0 {
		length += 2
	}
	if version == 4 {
		for length < len(b) && b[length] >= 0x80 {
			length++
		}
		length++
	}
	pathBytes := bytes.IndexByte(b[min(length, len(b)):], 0)
	length += pathBytes + 1
	if version < 4 {
		length = (length + 7) &^ 7
	}
	return length, pathBytes >= 0 && length <= len(b)
}

// appendVarint appends a number in git's form: seven bits in each byte, the highest first,
// and each but the lowest seven stored less one.
func appendVarint(b []byte, n int) []byte {
	digits := []byte{byte(n & 0x7f)}
	for n >>= 7; n > 0; n >>= 7 {
		n--
		digits = append([]byte{0x80 | byte(n&0x7f)}, digits...)
	}
	return append(b, digits...)
}

// encodeTail returns what follows the entries in a file with the index's present extensions.
// It fails if the checksum was wrong for oldTail, since a new one would hide that damage.
func (x index) encodeTail(oldTail []byte) (tail []byte, ok bool) {
	headers := x.newHash()
	for _, e := range x.extensions {
		if e.signature == "EOIE" {
			// It holds the offset at which the entries end, and a hash of the headers before it.
			e.data = headers.Sum(binary.BigEndian.AppendUint32(nil, uint32(len(x.entries))))
		}
		headers.Write(e.header())
		tail = append(append(tail, e.header()...), e.data...)
	}
	if bytes.Equal(x.checksum, make([]byte, len(x.checksum))) {
		return append(tail, x.checksum...), true
	}
	// The entries are nearly all of the file, so they are hashed once for both checksums.
	oldSum := x.newHash()
	oldSum.Write(x.entries)
	cloner, ok := oldSum.(hash.Cloner)
	if !ok {
		return nil, false
	}
	newSum, err := cloner.Clone()
	if err != nil {
		return nil, false
	}
	oldSum.Write(oldTail[:len(oldTail)-len(x.checksum)])
	newSum.Write(tail)
	return newSum.Sum(tail), bytes.Equal(oldSum.Sum(nil), x.checksum)
}
