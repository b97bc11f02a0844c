package tarball

import (
	"fmt"
	"strings"
)

// maxACLTextBytes is enough for the text of the largest ACL that fits in an attribute.
const maxACLTextBytes = 512 << 10

// An extension holds what the extended headers before a member say about it, or what the global
// headers say about all members.
type extension struct {
	records map[string]string // the pax records that are of use
	// oversized holds the keys of attributes whose values were too large to be worth reading.
	oversized map[string]bool
	unknown   []string // the keys of records that we do not know
	keptBytes int64    // about how much memory the three fields above take

	sparse             sparseMap
	longPath, longLink string // from GNU's headers for them
}

// readRecords reads the data of a pax header. A record's length counts all of the record:
//
//	length, in decimal | space | key | = | value | newline
//
// The data is streamed and not read whole, since a sparse map or a resource fork can be of any size.
func (e *extension) readRecords(data *section) error {
	for data.left > 0 {
		if next, err := data.in.Peek(1); err != nil || next[0] == 0 { // Some programs pad the records.
			return cutOff(err)
		}
		before := data.left
		length, err := data.readDecimal(' ')
		if err != nil {
			return err
		}
		key, err := data.readUntil('=')
		if err != nil {
			return err
		}
		value := section{data.in, length - (before - data.left) - 1}
		if key == "" || length > before || value.left < 0 {
			return errMalformed
		}
		data.left -= value.left
		if err := e.readRecord(key, &value); err != nil {
			return err
		}
		if err := value.skip(value.left); err != nil {
			return err
		}
		if end, err := data.readByte(); err != nil {
			return err
		} else if end != '\n' {
			return errMalformed
		}
	}
	return nil
}

// readRecord reads one record's value, if it is of use. The caller skips what is left unread.
func (e *extension) readRecord(key string, value *section) error {
	switch key {
	case "path", "linkpath", "GNU.sparse.name", "GNU.volume.filename":
		if value.left > maxPathBytes {
			return pathTooLong(value.left)
		}
		return e.keep(key, value)
	case "size", "uid", "gid", "mtime", "atime", "SCHILY.devmajor", "SCHILY.devminor", socketRecord,
		"GNU.sparse.major", "GNU.sparse.minor", "GNU.sparse.size", "GNU.sparse.realsize", "SCHILY.realsize":
		if value.left > blockBytes {
			return errMalformed
		}
		return e.keep(key, value)
	case "SUN.devmajor", "SUN.devminor":
		return e.readRecord("SCHILY."+strings.TrimPrefix(key, "SUN."), value)
	case "GNU.sparse.offset", "GNU.sparse.numbytes", "GNU.sparse.map", sparseRecord:
		return e.sparse.readRecord(key, value)
	case aclRecord + "access", aclRecord + "default":
		return e.keepAttribute(key, value, maxACLTextBytes)
	case selinuxRecord:
		return e.keepAttribute(key, value, maxXattrBytes-1) // It will get a NUL.
	}
	switch {
	case strings.HasPrefix(key, xattrRecord):
		return e.keepAttribute(key, value, maxXattrBytes)
	case strings.HasPrefix(key, base64XattrRecord):
		return e.keepAttribute(key, value, (maxXattrBytes+2)/3*4) // the same limit, in base64
	case value.left == 0 || isIgnorable(key):
		return nil
	}
	e.unknown = append(e.unknown, key)
	return e.charge(key, 0)
}

// isIgnorable reports whether a record can be dropped without a report: it is about the archive, or
// about the file system that the member came from, or it repeats something. That includes ctimes and
// birth times, which no extractor on Linux sets.
func isIgnorable(key string) bool {
	switch key {
	case "comment", "charset", "hdrcharset", "uname", "gname", "ctime", "LIBARCHIVE.creationtime", "LIBARCHIVE.symlinktype",
		"GNU.dumpdir", "GNU.sparse.numblocks", "SUN.holesdata",
		"SCHILY.dev", "SCHILY.ino", "SCHILY.nlink", "SCHILY.filetype", "SCHILY.tarfiletype", "SCHILY.dir", "SCHILY.acl.type",
		"SCHILY.archtype", "SCHILY.release", "SCHILY.devminorbits", "SCHILY.fsdevmajor", "SCHILY.fsdevminor": //nolint:misspell // That is star's spelling.
		return true
	}
	return strings.HasPrefix(key, "GNU.volume.") || strings.HasPrefix(key, "SCHILY.volhdr.")
}

// keep reads a record's value, and stores it.
func (e *extension) keep(key string, value *section) error {
	if err := e.charge(key, value.left); err != nil {
		return err
	}
	text, err := value.readRest()
	e.set(key, string(text))
	return err
}

// keepAttribute is keep for an attribute or an ACL. One that is too large is only marked, so that it
// can be reported and left out.
func (e *extension) keepAttribute(key string, value *section, maxBytes int64) error {
	if value.left <= maxBytes {
		return e.keep(key, value)
	}
	e.setOversized(key)
	return e.charge(key, 0)
}

func (e *extension) set(key, value string) {
	if e.records == nil {
		e.records = map[string]string{}
	}
	if old, replaced := e.records[key]; replaced {
		e.keptBytes -= recordCost(key, int64(len(old)))
	}
	e.records[key] = value
	delete(e.oversized, key)
}

func (e *extension) setOversized(key string) {
	e.set(key, "")
	if e.oversized == nil {
		e.oversized = map[string]bool{}
	}
	e.oversized[key] = true
}

// recordCost is about the memory that a record takes.
func recordCost(key string, valueBytes int64) int64 { return 64 + int64(len(key)) + valueBytes }

// charge counts a record's memory, and fails once the total is over the limit.
func (e *extension) charge(key string, valueBytes int64) error {
	e.keptBytes += recordCost(key, valueBytes)
	if e.keptBytes > maxRecordsBytes {
		return fmt.Errorf("an entry has more than %d MiB of attributes", maxRecordsBytes>>20)
	}
	return nil
}

// inherit adds the global records that a member has not overridden. An empty value overrides too.
func (e *extension) inherit(global *extension) {
	for key, value := range global.records {
		if _, overridden := e.records[key]; overridden {
			continue
		}
		if global.oversized[key] {
			e.setOversized(key)
		} else {
			e.set(key, value)
		}
	}
}
