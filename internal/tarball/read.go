package tarball

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A reader parses an archive. Each member is any number of extended headers, then its own header, then
// its data.
type reader struct {
	in      *bufio.Reader
	omitted *Omissions
	header  block
	data    section // the unread part of the latest header's data
	padding int64   // the bytes that follow that data
	global  extension
	members int64  // how many have been loaded
	path    string // of the latest member, as the archive has it
}

// Read calls load for each member of an uncompressed archive, and then reads to the end of the input.
// A member's Data is valid only during that call. Read adds what it leaves out to omitted.
func Read(archive io.Reader, omitted *Omissions, load func(*Member) error) error {
	r := &reader{in: bufio.NewReaderSize(archive, 16<<10), omitted: omitted}
	r.data.in = r.in
	for {
		var ext extension
		found, err := r.nextMember(&ext)
		if err != nil {
			return r.explain(err)
		}
		if !found {
			return r.explain(r.readEnd())
		}
		err = r.loadMember(&ext, load)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("the archive is cut off in %s", Quote(r.path))
		} else if err != nil {
			return fmt.Errorf("entry %s: %w", Quote(r.path), err)
		}
		r.members++
	}
}

// loadMember passes the member of the latest header to load, and skips any data that it leaves.
func (r *reader) loadMember(ext *extension, load func(*Member) error) error {
	m, err := r.member(ext)
	if err != nil {
		return err
	}
	if err := load(m); err != nil {
		return err
	}
	return r.skipData()
}

// explain adds the place to an error that was met between two members.
func (r *reader) explain(err error) error {
	where := "at its start"
	if r.members > 0 {
		where = "after " + Quote(r.path)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF) && r.members == 0:
		return errors.New("the archive is cut off at its start, or is not tar")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the archive is cut off %s", where)
	case errors.Is(err, errMalformed):
		return fmt.Errorf("%w %s", err, where)
	}
	return fmt.Errorf("in the archive, %s: %w", where, err)
}

func (r *reader) readBlock(b *block) error {
	_, err := io.ReadFull(r.in, b[:])
	return cutOff(err)
}

// startData records how much data follows the latest header.
func (r *reader) startData(size int64) { r.data.left, r.padding = size, padding(size) }

func (r *reader) skipData() error {
	if err := r.data.skip(r.data.left); err != nil {
		return err
	}
	_, err := r.in.Discard(int(r.padding))
	r.padding = 0
	return cutOff(err)
}

// nextMember reads extended headers into ext, up to and including a member's own header. If it meets
// the first end block instead, found is false.
func (r *reader) nextMember(ext *extension) (found bool, _ error) {
	for {
		if err := r.readBlock(&r.header); err != nil || r.header.isZero() {
			return false, err
		}
		size, ok := r.header.number(sizeField)
		if !ok || size < 0 || !r.header.checksumMatches() {
			return false, errMalformed
		}
		r.startData(size)

		var err error
		switch r.header[typeOffset] {
		case typeExtended, typeSolarisExtended:
			err = ext.readRecords(&r.data)
		case typeGlobal:
			err = r.readGlobal()
		case typeGNULongName:
			ext.longPath, err = readLongPath(&r.data)
		case typeGNULongLink:
			ext.longLink, err = readLongPath(&r.data)
		case typeSolarisACL:
			err = ext.readSolarisACL(&r.data)
		case typeSolarisXattr:
			r.omitted.Add(foreignHeaders, r.path, "a Solaris attribute file")
			*ext = extension{}
		case typeGNULabel:
			*ext = extension{}
		default:
			return true, nil
		}
		if err != nil {
			return false, err
		}
		if err := r.skipData(); err != nil {
			return false, err
		}
	}
}

func (r *reader) readGlobal() error {
	if err := r.global.readRecords(&r.data); err != nil {
		return err
	}
	if _, continues := r.global.records["GNU.volume.filename"]; continues {
		return errMultiVolume
	}
	// Unknown records are reported here, so that they count once and not for every member.
	for _, key := range r.global.unknown {
		r.omitted.Add(foreignHeaders, ".", key)
	}
	r.global.unknown = nil
	return nil
}

func readLongPath(data *section) (string, error) {
	if data.left > maxPathBytes {
		return "", pathTooLong(data.left)
	}
	path, err := data.readRest()
	return string(untilNUL(path)), err
}

func pathTooLong(pathBytes int64) error {
	return fmt.Errorf("a path has %d bytes: file name too long", pathBytes)
}

// readEnd reads all that follows the first end block, since a decompressor beneath may find its own
// error only at its end. The second end block is optional, because some programs omit it. An archive
// without the first cannot be told from one that is cut off, and is refused as such.
func (r *reader) readEnd() error {
	buffer := make([]byte, 32<<10)
	offset := 0       // from the end of the first end block
	trailing := false // Trailing data has been reported.
	for {
		n, err := r.in.Read(buffer)
		at := slices.IndexFunc(buffer[:n], func(c byte) bool { return c != 0 })
		switch {
		case at < 0 || trailing:
		case offset+at < blockBytes || r.members == 0:
			// The block of zeros was not the end, but a header that has been wiped, or the start of a disk image.
			return errMalformed
		default:
			trailing = true
			r.omitted.Add(trailingData, r.path, "")
		}
		offset += n
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
