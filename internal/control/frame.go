package control

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
)

const maxMessageBytes = 64 << 20

func writeFrame(w io.Writer, p []byte) error {
	_, err := (&net.Buffers{binary.LittleEndian.AppendUint32(nil, uint32(len(p))), p}).WriteTo(w)
	return err
}

func readLength(r io.Reader) (int, error) {
	var length [4]byte
	_, err := io.ReadFull(r, length[:])
	return int(binary.LittleEndian.Uint32(length[:])), err
}

func send[T request | response](w io.Writer, message T) error {
	p, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return writeFrame(w, p)
}

func receive[T request | response](r io.Reader) (message T, _ error) {
	n, err := readLength(r)
	if err == nil && n == 0 { // The end of an answer that has no frames.
		n, err = readLength(r)
	}
	if err != nil {
		return message, err
	}
	if n > maxMessageBytes {
		return message, errors.New("the message is too long")
	}
	var p bytes.Buffer // It grows with what arrives, whatever the length says.
	if _, err := io.CopyN(&p, r, int64(n)); err != nil {
		return message, err
	}
	err = json.Unmarshal(p.Bytes(), &message)
	return message, err
}

// A frameWriter sends each write as a frame.
type frameWriter struct{ io.Writer }

func (w frameWriter) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if err := writeFrame(w.Writer, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// A frameReader joins frames. Only an empty one ends the stream well, so a
// command that fails or is killed cannot pass for one that finished.
type frameReader struct {
	from  io.Reader
	left  int
	ended bool
}

var errAbandoned = errors.New("the other side gave up")

func (r *frameReader) Read(p []byte) (n int, err error) {
	if r.left == 0 && !r.ended {
		if r.left, err = readLength(r.from); err != nil {
			return 0, errAbandoned
		}
		r.ended = r.left == 0
	}
	if r.ended {
		return 0, io.EOF
	}
	if n, err = r.from.Read(p[:min(len(p), r.left)]); err != nil {
		err = errAbandoned
	}
	r.left -= n
	return n, err
}
