// Package decompress reads gzip, zstd, xz, bzip2, lz4 and lzma.
//
// Input is any number of compressed streams. Zeros may lie between them and after them, as
// tar programs pad what they write to a pipe or a tape. So each format's reader must stop
// exactly at the end of its stream, which most libraries do not do by themselves.
//
// No stream is given more memory than MaxWindowBytes, or than the process can get.
package decompress

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
)

// A format is a kind of compressed stream.
type format struct {
	name string
	// matches is given up to signatureBytes from the start of a stream.
	matches func(start []byte) bool
	// open returns the reader of one stream, which consumes no input beyond that.
	open func(*Reader) (io.Reader, error)
}

const signatureBytes = 14

func hasMagic(magic string) func([]byte) bool {
	return func(start []byte) bool { return bytes.HasPrefix(start, []byte(magic)) }
}

var formats = []format{
	{"gzip", hasMagic("\x1f\x8b"), (*Reader).openGzip},
	{"zstd", hasMagic(zstdMagic), (*Reader).openZstd},
	{"xz", hasMagic(xzMagic), (*Reader).openXZ},
	{"bzip2", hasMagic("BZh"), (*Reader).openBzip2},
	{"lz4", hasMagic(lz4Magic), (*Reader).openLZ4},
	{"lz4", hasMagic(lz4LegacyMagic), (*Reader).openLZ4},
	{"lzma", isLZMA, (*Reader).openLZMA},
}

// Recognizes reports whether some bytes are the start of compressed data.
func Recognizes(start []byte) bool { return formatOf(start) != nil || isSkippable(start) }

func formatOf(start []byte) *format {
	for i := range formats {
		if formats[i].matches(start) {
			return &formats[i]
		}
	}
	return nil
}

// A Reader decompresses one stream after another.
type Reader struct {
	// TrailingBytes counts what followed the last stream and its padding, once Read has reached the end.
	TrailingBytes int64

	source countingReader
	in     *bufio.Reader // of source
	format string        // of the latest stream
	stream io.Reader     // nil between two
	err    error

	gzip         gzip.Reader
	closeZstd    func()
	grantedBytes uint64 // the largest window so far
}

// NewReader returns a Reader, which must be closed.
func NewReader(compressed io.Reader) *Reader {
	r := &Reader{source: countingReader{Reader: compressed}, format: "compressed", closeZstd: func() {}}
	r.in = bufio.NewReaderSize(&r.source, 64<<10)
	return r
}

// Close ends the decoder's goroutines.
func (r *Reader) Close() error {
	r.closeZstd()
	return nil
}

func (r *Reader) Read(p []byte) (n int, _ error) {
	for n == 0 && len(p) > 0 && r.err == nil {
		if r.stream == nil {
			r.err = r.nextStream()
			continue
		}
		var err error
		n, err = r.stream.Read(p)
		if errors.Is(err, io.EOF) {
			r.stream = nil
		} else if err != nil {
			r.err = r.explain(err)
		}
	}
	return n, r.err
}

// explain names the format. Its result is never one that a caller could take for the end of the data.
func (r *Reader) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the %s archive is cut off", r.format)
	}
	return fmt.Errorf("reading the %s archive: %w", r.format, err)
}

// nextStream opens the next stream, or returns io.EOF if there is none.
func (r *Reader) nextStream() error {
	start, err := r.skipFiller()
	if err != nil {
		return r.explain(err)
	}
	f := formatOf(start)
	if f == nil {
		if r.TrailingBytes, err = io.Copy(io.Discard, r.in); err != nil {
			return r.explain(err)
		}
		return io.EOF
	}
	r.format = f.name
	if r.stream, err = f.open(r); err != nil {
		return r.explain(err)
	}
	return nil
}

// skipFiller skips zeros and skippable frames, and returns the start of what follows them.
func (r *Reader) skipFiller() (start []byte, err error) {
	for {
		start, err = r.in.Peek(signatureBytes)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, err
		case isSkippable(start):
			err = skipFrame(r.in)
		case len(start) > 0 && start[0] == 0 && r.offset() > 0: // An lzma stream can start with one.
			buffered, _ := r.in.Peek(r.in.Buffered()) // That much cannot fail.
			_, err = r.in.Discard(len(buffered) - len(bytes.TrimLeft(buffered, "\x00")))
		default:
			return start, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

func (r *Reader) openGzip() (io.Reader, error) {
	err := r.gzip.Reset(r.in)
	r.gzip.Multistream(false)
	return &r.gzip, err
}

// offset returns how much input has been consumed.
func (r *Reader) offset() int64 { return r.source.n - int64(r.in.Buffered()) }

type countingReader struct {
	io.Reader
	n int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.n += int64(n)
	return n, err
}

// cutOff is for an error where a stream may not end.
func cutOff(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
