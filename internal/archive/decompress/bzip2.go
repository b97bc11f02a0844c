package decompress

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
)

// A bzip2 stream does not say how long it is. At its end, the standard library reads
// lookAheadBytes more, and fails with errNoMoreBzip2 unless those start another.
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
		_, _ = b.input.in.Discard(b.input.used + b.input.madeUp - lookAheadBytes) // They are buffered.
		return n, io.EOF
	case err != nil && b.input.madeUp > 0:
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

// A laggingReader leaves the latest lookAheadBytes in its input, so that they can be read again.
// After the end it makes up as many zeros, so that every stream ends in the same way.
type laggingReader struct {
	in           *bufio.Reader
	peeked       []byte
	used, madeUp int
}

func (l *laggingReader) ReadByte() (byte, error) {
	if l.used == len(l.peeked) {
		if err := l.refill(); errors.Is(err, io.EOF) && l.madeUp < lookAheadBytes {
			l.madeUp++
			return 0, nil
		} else if err != nil {
			return 0, err
		}
	}
	l.used++
	return l.peeked[l.used-1], nil
}

func (l *laggingReader) refill() error {
	kept := min(l.used, lookAheadBytes)
	_, _ = l.in.Discard(l.used - kept) // They are buffered.
	_, err := l.in.Peek(kept + 1)
	l.peeked, _ = l.in.Peek(l.in.Buffered())
	l.used = kept
	return err
}

// Read is there for the type that bzip2.NewReader asks for. The decoder uses ReadByte.
func (l *laggingReader) Read(p []byte) (n int, err error) {
	for ; n < len(p); n++ {
		if p[n], err = l.ReadByte(); err != nil {
			break
		}
	}
	return n, err
}
