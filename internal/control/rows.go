package control

import (
	"bytes"
	"io"
	"math"
	"sync"
	"time"

	"github.com/osierfs/osier/internal/wire"
)

// A Row is one line of what find, grep or diff prints. A frame holds whole rows, each as
//
//	kind | number | path | text
type Row struct {
	Kind       byte  // for diff, the letter of the change; for grep, MatchingLine or its like
	Number     int64 // for grep, the line's number
	Path, Text []byte
}

func (r Row) appendTo(b []byte) []byte {
	b = append(b, r.Kind)
	b = wire.AppendInt(b, int(r.Number))
	b = wire.AppendBytes(b, r.Path)
	return wire.AppendBytes(b, r.Text)
}

// decodeRow returns a row whose path and text point into the reader's bytes.
func decodeRow(r *wire.Reader) Row {
	var row Row
	row.Kind = byte(r.Bounded(math.MaxInt8)) // A byte up to this is also a varint.
	row.Number = int64(r.Int())
	row.Path = r.Bytes()
	row.Text = r.Bytes()
	return row
}

const (
	// rowFrameBytes is the size at which a frame of rows is sent at once.
	rowFrameBytes = 128 << 10
	// rowFrameDelay is the longest that a row waits for others to share its frame, so that a
	// slow search still shows each match soon.
	rowFrameDelay = 50 * time.Millisecond
)

// A rowWriter gathers rows into frames. It blocks while the client does not read.
type rowWriter struct {
	out io.Writer

	mu    sync.Mutex
	frame []byte      // the rows that are not yet sent
	timer *time.Timer // flushes frame after rowFrameDelay
	err   error       // of the first write that failed
}

func (w *rowWriter) add(r Row) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.frame) == 0 {
		w.timer = time.AfterFunc(rowFrameDelay, func() { _ = w.flush() }) // The next add reports a failure.
	}
	w.frame = r.appendTo(w.frame)
	if len(w.frame) >= rowFrameBytes {
		w.flushLocked()
	}
	return w.err
}

func (w *rowWriter) flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flushLocked()
	return w.err
}

func (w *rowWriter) flushLocked() {
	if len(w.frame) > 0 && w.err == nil {
		w.timer.Stop()
		w.err = writeFrame(w.out, w.frame)
	}
	w.frame = w.frame[:0]
}

// writeRows sends the rows that produce adds, including those that it added before failing.
func writeRows(out io.Writer, produce func(add func(Row) error) error) error {
	w := &rowWriter{out: out}
	err := produce(w.add)
	flushErr := w.flush()
	if err != nil {
		return err
	}
	return flushErr
}

// readRows calls each with the rows of one frame at a time, until the empty frame.
// The rows are valid only during that call.
func readRows(in io.Reader, each func([]Row) error) error {
	var frame bytes.Buffer
	var rows []Row
	for {
		n, err := readLength(in)
		if err != nil {
			return errAbandoned
		}
		if n == 0 {
			return nil
		}
		frame.Reset()
		if _, err := io.CopyN(&frame, in, int64(n)); err != nil {
			return errAbandoned
		}
		rows = rows[:0]
		r := wire.NewReader(frame.Bytes())
		for r.Len() > 0 {
			rows = append(rows, decodeRow(&r))
		}
		if err := r.Finish(); err != nil {
			return err
		}
		if err := each(rows); err != nil {
			return err
		}
	}
}
