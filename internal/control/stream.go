package control

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/osierfs/osier/internal/wire"
)

// A Result is one line of what find, grep or diff prints. A frame holds whole ones:
//
//	kind | number | path | text
type Result struct {
	Kind       byte // for diff, its letter
	Number     int64
	Path, Text []byte
}

// The kinds of Result from grep.
const (
	MatchingLine = iota
	BinaryMatch
	Unreadable // the text says why
)

func (r Result) append(b []byte) []byte {
	return wire.AppendBytes(wire.AppendBytes(wire.AppendInt(append(b, r.Kind), int(r.Number)), r.Path), r.Text)
}

const (
	frameBytes = 128 << 10
	// frameDelay is how long a result waits for others.
	frameDelay = 50 * time.Millisecond
)

// A resultWriter gathers results into frames. It blocks while the command does not read.
type resultWriter struct {
	out   io.Writer
	mu    sync.Mutex
	frame []byte
	timer *time.Timer
	err   error
}

func (w *resultWriter) add(r Result) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.frame) == 0 {
		w.timer = time.AfterFunc(frameDelay, func() { _ = w.flush() }) // The next add reports a failure.
	}
	if w.frame = r.append(w.frame); len(w.frame) >= frameBytes {
		w.flushLocked()
	}
	return w.err
}

func (w *resultWriter) flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flushLocked()
	return w.err
}

func (w *resultWriter) flushLocked() {
	if len(w.frame) > 0 && w.err == nil {
		w.timer.Stop()
		w.err = writeFrame(w.out, w.frame)
	}
	w.frame = w.frame[:0]
}

// sendResults runs work that has results.
func sendResults(conn io.Writer, work func(add func(Result) error) error) error {
	w := &resultWriter{out: conn}
	err := work(w.add)
	return cmp.Or(err, w.flush())
}

// readResults calls each with the results of a frame at a time, up to the empty one.
func readResults(in io.Reader, each func([]Result) error) error {
	var frame bytes.Buffer
	var results []Result
	for {
		n, err := readLength(in)
		frame.Reset()
		if err == nil {
			_, err = io.CopyN(&frame, in, int64(n))
		}
		if err != nil {
			return errAbandoned
		} else if n == 0 {
			return nil
		}
		r := wire.NewReader(frame.Bytes())
		for results = results[:0]; r.Len() > 0; {
			results = append(results, Result{byte(r.Bounded(127)), int64(r.Int()), r.Bytes(), r.Bytes()})
		}
		if err := r.Finish(); err != nil {
			return err
		}
		if err := each(results); err != nil {
			return err
		}
	}
}

// stream sends a request whose answer comes in frames, for consume to read, and then a response.
func (c *Client) stream(ctx context.Context, req request, consume func(frames io.Reader) (ended bool, _ error), operands ...operand) (response, error) {
	defer c.route.release()
	conn, err := c.start(req, operands)
	if err != nil {
		return response{}, err
	}
	// Hanging up stops the daemon's work.
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	in := bufio.NewReaderSize(conn, 64<<10)
	ended, err := consume(in)
	if ctx.Err() != nil {
		return response{}, errors.New("interrupted")
	}
	if !ended && !errors.Is(err, errAbandoned) {
		return response{}, err
	}
	// If the daemon has failed, that is why what it sent makes no sense.
	res, daemonErr := finish(in, operands)
	return res, cmp.Or(daemonErr, err)
}

func (c *Client) results(req request, each func([]Result) error, operands ...operand) error {
	_, err := c.stream(context.Background(), req, func(frames io.Reader) (bool, error) {
		err := readResults(frames, each)
		return err == nil, err
	}, operands...)
	return err
}

// untilHangUp returns a context that ends when a command that has no more to send
// goes away, or the daemon stops. Nothing then waits for the command to read.
func untilHangUp(conn net.Conn) context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		_, _ = conn.Read(make([]byte, 1))
		cancel()
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
	}()
	return ctx
}
