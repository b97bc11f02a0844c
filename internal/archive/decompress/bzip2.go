package decompress

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
)

// A bzip2 stream does not say how long it is. At its end, the standard library reads
// lookAheadBytes more, and fails with errNoMoreBzip2 unless those start another stream. We take
// that error for the end, and leave those bytes in the input.
const (
	lookAheadBytes = 2
	errNoMoreBzip2 = bzip2.StructuralError("bad magic value in continuation file")
)

type bzip2Reader struct {
	decoder io.Reader
	input   *laggingReader
}

func (r *Reader) openBzip2() (io.Reader, error) {
	input := &laggingReader{in: r.in}
	return bzip2Reader{bzip2.NewReader(input), input}, nil
}

func (b bzip2Reader) Read(p []byte) (int, error) {
	n, err := b.decoder.Read(p)
	switch {
	case errors.Is(err, errNoMoreBzip2):
		_, _ = b.input.in.Discard(b.input.used + b.input.fakeZeros - lookAheadBytes) // Discarding buffered bytes cannot fail.
		return n, io.EOF
	case err != nil && b.input.fakeZeros > 0:
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

// A laggingReader reads by peeking, and consumes its input lookAheadBytes late, so that the decoder's
// look-ahead can be read again. After the end of the input it supplies that many zeros, so that every
// stream ends with errNoMoreBzip2.
type laggingReader struct {
	in        *bufio.Reader
	peeked    []byte // the buffer of in
	used      int    // how much of peeked has been returned
	fakeZeros int    // how many zeros have been returned after the end
}

func (l *laggingReader) ReadByte() (byte, error) {
	if l.used == len(l.peeked) {
		if err := l.refill(); errors.Is(err, io.EOF) && l.fakeZeros < lookAheadBytes {
			l.fakeZeros++
			return 0, nil
		} else if err != nil {
			return 0, err
		}
	}
	l.used++
	return l.peeked[l.used-1], nil
}

// refill consumes all but the latest lookAheadBytes of what has been returned, and peeks at more.
func (l *laggingReader) refill() error {
	kept := min(l.used, lookAheadBytes)
	_, _ = l.in.Discard(l.used - kept) // Discarding buffered bytes cannot fail.
	_, err := l.in.Peek(kept + 1)
	l.peeked, _ = l.in.Peek(l.in.Buffered())
	l.used = kept
	return err
}

// Read exists because bzip2.NewReader takes an io.Reader. The decoder calls only ReadByte.
func (l *laggingReader) Read(p []byte) (n int, err error) {
	for ; n < len(p); n++ {
		if p[n], err = l.ReadByte(); err != nil {
			break
		}
	}
	return n, err
}
