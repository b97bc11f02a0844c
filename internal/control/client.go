package control

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
)

// outputBufferBytes is how much of an operation's output the client reads at once.
const outputBufferBytes = 64 << 10

// A Client runs commands, one at a time. [ForMounts] and [OpenStore] make one. The method
// for each operation is in that operation's file.
type Client struct{ route route }

// Close closes the store, if the Client has opened one.
func (c *Client) Close() error { return c.route.close() }

// operands are what a command works on, as the user gave them.
type operands struct {
	paths    []string
	snapshot string
	force    bool
}

// onPaths returns the operands of a command that has only paths.
func onPaths(paths ...string) operands { return operands{paths: paths} }

// call runs an operation that has no output besides its result.
func (op *operation[A, R]) call(c *Client, on operands, args A) (R, error) {
	defer c.route.release()
	conn, err := op.send(c.route, on, args)
	if err != nil {
		var nothing R
		return nothing, err
	}
	defer conn.Close()
	return op.receive(conn, on.paths)
}

// callForOutput runs an operation whose output comes in frames before its response. The
// function consume reads the frames, and reports whether it got as far as the empty one.
func (op *operation[A, R]) callForOutput(ctx context.Context, c *Client, on operands, args A, consume func(frames io.Reader) (ended bool, _ error)) (R, error) {
	var nothing R
	defer c.route.release()
	conn, err := op.send(c.route, on, args)
	if err != nil {
		return nothing, err
	}
	// Closing the connection stops the server's work.
	defer conn.Close()
	stopWatching := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stopWatching()

	in := bufio.NewReaderSize(conn, outputBufferBytes)
	ended, consumeErr := consume(in)
	if ctx.Err() != nil {
		return nothing, errors.New("interrupted")
	}
	if !ended && !errors.Is(consumeErr, errAbandoned) {
		return nothing, consumeErr // The consumer stopped by itself, so the response is not next.
	}
	// If the server has failed, its error explains why its output made no sense.
	result, err := op.receive(in, on.paths)
	if err != nil {
		return result, err
	}
	return result, consumeErr
}

// callForRows runs an operation whose output is rows, and calls each with a batch at a time.
func (op *operation[A, R]) callForRows(c *Client, on operands, args A, each func([]Row) error) (R, error) {
	return op.callForOutput(context.Background(), c, on, args, func(frames io.Reader) (bool, error) {
		err := readRows(frames, each)
		return err == nil, err
	})
}

// send resolves the paths, claims the rights that the operation needs, connects, and sends
// the request. The caller releases the route once the response has come, or if send fails.
func (op *operation[A, R]) send(r route, on operands, args A) (connection, error) {
	var e envelope
	e.requestHeader = requestHeader{Op: op.name, Force: on.force, Snapshot: []byte(on.snapshot)}
	for i, path := range on.paths {
		kind, use := op.needs.path(i, on.force)
		resolved, err := kind.resolve(r, path)
		if err != nil {
			return nil, pathError(path, err)
		}
		if err := r.claim(resolved, use.rights()); err != nil {
			return nil, pathError(path, err)
		}
		e.Paths = append(e.Paths, resolved)
	}
	if op.needs.snapshots != noSnapshots {
		e.Reach = r.reach(e.Paths[0], op.needs.snapshots.rights())
	}
	request, err := encodeRequest(e, args)
	if err != nil {
		return nil, err
	}
	conn, err := r.dial()
	if err != nil {
		return nil, err
	}
	_ = writeFrame(conn, request) // If this fails the server has hung up, and its response says why.
	return conn, nil
}

// receive reads a response. Its error starts with the path that is at fault.
func (*operation[A, R]) receive(conn io.Reader, paths []string) (R, error) {
	result, failure, err := readResponse[R](conn)
	atFault := paths[len(paths)-1]
	if i := failure.PathIndex; i != nil && 0 <= *i && *i < len(paths) {
		atFault = paths[*i]
	}
	if err != nil {
		return result, fmt.Errorf("%s: the mount's daemon did not answer (see the log in the store): %w", atFault, err)
	}
	if failure.failed() {
		return result, pathError(atFault, failure)
	}
	return result, nil
}

// serverFailure returns the failure that the server reported in err. It is zero for an
// error that arose in the client, as in resolving a path.
func serverFailure(err error) failure {
	f, _ := errors.AsType[failure](err)
	return f
}
