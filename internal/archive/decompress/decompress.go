// Package decompress reads gzip, zstd, xz, bzip2, lz4 and lzma.
//
// The input is any number of compressed streams. Zeros may lie between them and after them, because
// tar programs pad what they write to a pipe or a tape. So each format's reader must stop exactly at
// the end of its stream. Most libraries do not do that by themselves, and much of this package is
// there to make them.
//
// A stream whose window needs more memory than MaxWindowBytes, or than the process can get, is refused
// with an error. So is a stream that is cut off.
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
	// matches reports whether a stream is in this format, given up to signatureBytes of its start.
	matches func(start []byte) bool
	// open returns a reader of one stream, which consumes no input beyond that stream's end.
	open func(*Reader) (io.Reader, error)
}

// signatureBytes is enough to recognize any format. The longest signature is lzma's.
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
	// TrailingBytes counts the unrecognized bytes that follow the last stream and its padding. It is
	// set once Read has returned io.EOF.
	TrailingBytes int64

	source countingReader
	in     *bufio.Reader // reads source; shared by all streams
	format string        // the name of the latest stream's format, for errors
	stream io.Reader     // nil between two streams
	err    error         // sticky

	gzip         gzip.Reader // reused for each gzip stream
	closeZstd    func()      // stops the latest zstd decoder
	grantedBytes uint64      // the largest window that reserveWindow has checked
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

// explain adds the format's name to an error. The result never wraps io.EOF, so no caller can mistake
// it for the end of the data.
func (r *Reader) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the %s archive is cut off", r.format)
	}
	return fmt.Errorf("reading the %s archive: %w", r.format, err)
}

// nextStream opens the next stream, or returns io.EOF if there is none.
func (r *Reader) nextStream() error {
	start, err := r.skipPadding()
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

// skipPadding skips zeros and skippable frames, and peeks at the start of what follows them.
func (r *Reader) skipPadding() (start []byte, err error) {
	for {
		start, err = r.in.Peek(signatureBytes)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, err
		case isSkippable(start):
			err = skipFrame(r.in)
		case len(start) > 0 && start[0] == 0 && r.offset() > 0: // At the very start, a zero may begin an lzma header.
			buffered, _ := r.in.Peek(r.in.Buffered()) // Peeking at buffered bytes cannot fail.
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

// cutOff converts io.EOF to io.ErrUnexpectedEOF, for a place where a stream must not end.
func cutOff(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
