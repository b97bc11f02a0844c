package tarball

import (
	"bufio"
	"errors"
	"io"
	"math"

	"github.com/osierfs/osier/internal/assert"
)

// A section reads the data that follows a header, or a part of that data.
type section struct {
	in   *bufio.Reader
	left int64 // unread bytes
}

// cutOff converts io.EOF to io.ErrUnexpectedEOF, for a place where the archive must not end.
func cutOff(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (s *section) Read(p []byte) (int, error) {
	if s.left == 0 {
		return 0, io.EOF
	}
	n, err := s.in.Read(p[:min(int64(len(p)), s.left)])
	s.left -= int64(n)
	return n, cutOff(err)
}

func (s *section) skip(n int64) error {
	if n > s.left {
		return errMalformed
	}
	s.left -= n
	_, err := s.in.Discard(int(n))
	return cutOff(err)
}

// readRest returns all that is left. The caller must have checked that this is within a limit.
func (s *section) readRest() ([]byte, error) {
	assert.That(s.left <= maxRecordsBytes, "a size from an archive is bounded before it is allocated")
	data := make([]byte, s.left)
	_, err := io.ReadFull(s, data)
	return data, err
}

func (s *section) readByte() (byte, error) {
	if s.left == 0 {
		return 0, errMalformed
	}
	s.left--
	c, err := s.in.ReadByte()
	return c, cutOff(err)
}

// readUntil returns what comes before a delimiter, which must come within the size of the input's buffer.
func (s *section) readUntil(delimiter byte) (string, error) {
	text, err := s.in.ReadSlice(delimiter)
	s.left -= int64(len(text))
	switch {
	case s.left < 0 || errors.Is(err, bufio.ErrBufferFull):
		return "", errMalformed
	case err != nil:
		return "", cutOff(err)
	}
	return string(text[:len(text)-1]), nil
}

// readDecimal reads a number that ends with a delimiter, or with the section.
func (s *section) readDecimal(delimiter byte) (n int64, _ error) {
	for digits := 0; digits == 0 || s.left > 0; digits++ {
		c, err := s.readByte()
		digit := int64(c - '0')
		switch {
		case err != nil:
			return 0, err
		case c == delimiter && digits > 0:
			return n, nil
		case digit > 9 || n > (math.MaxInt64-digit)/10:
			return 0, errMalformed
		}
		n = 10*n + digit
	}
	return n, nil
}
