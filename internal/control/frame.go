package control

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
)

// Everything on a connection is a frame:
//
//	length, 32 bits, little-endian | that many bytes

const (
	// maxMessageBytes bounds a request or a response.
	maxMessageBytes = 64 << 20
	// archiveFrameBytes is how much of an archive is gathered for one frame.
	archiveFrameBytes = 256 << 10
)

func writeFrame(w io.Writer, p []byte) error {
	frame := net.Buffers{binary.LittleEndian.AppendUint32(nil, uint32(len(p))), p}
	_, err := frame.WriteTo(w)
	return err
}

// writeEndFrame writes the empty frame that ends a stream of frames.
func writeEndFrame(w io.Writer) error { return writeFrame(w, nil) }

func readLength(r io.Reader) (int, error) {
	var length [4]byte
	_, err := io.ReadFull(r, length[:])
	return int(binary.LittleEndian.Uint32(length[:])), err
}

// readMessage reads the frame that holds a request or a response. It skips one empty frame,
// because the server ends its output with one even if the operation has no output.
func readMessage(r io.Reader) ([]byte, error) {
	n, err := readLength(r)
	if err == nil && n == 0 {
		n, err = readLength(r)
	}
	if err != nil {
		return nil, err
	}
	if n > maxMessageBytes {
		return nil, errors.New("the message is too long")
	}
	// The buffer grows as bytes arrive, so a false length cannot make it allocate much.
	var message bytes.Buffer
	if _, err := io.CopyN(&message, r, int64(n)); err != nil {
		return nil, err
	}
	return message.Bytes(), nil
}

// A frameWriter sends each write as a frame.
type frameWriter struct{ to io.Writer }

func (w frameWriter) Write(p []byte) (int, error) {
	if len(p) == 0 { // An empty frame would end the stream.
		return 0, nil
	}
	if err := writeFrame(w.to, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// errAbandoned reports a stream of frames that stopped before its empty frame.
var errAbandoned = errors.New("the other side gave up")

// A frameReader reads a stream of frames as one stream of bytes. It returns io.EOF only at
// an empty frame, so a sender that fails or is killed cannot pass for one that finished.
type frameReader struct {
	from      io.Reader
	leftBytes int  // of the current frame
	ended     bool // the empty frame has been read
}

func (r *frameReader) Read(p []byte) (int, error) {
	if r.leftBytes == 0 && !r.ended {
		var err error
		r.leftBytes, err = readLength(r.from)
		if err != nil {
			return 0, errAbandoned
		}
		r.ended = r.leftBytes == 0
	}
	if r.ended {
		return 0, io.EOF
	}
	n, err := r.from.Read(p[:min(len(p), r.leftBytes)])
	r.leftBytes -= n
	if err != nil {
		return n, errAbandoned
	}
	return n, nil
}
