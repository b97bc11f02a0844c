package control

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// A Client runs commands, one at a time.
type Client struct{ route route }

// Close closes the store, if the Client has opened one.
func (c *Client) Close() error { return c.route.close() }

// start resolves the operands and sends a request for them. The route must then be released.
func (c *Client) start(req request, operands []operand) (connection, error) {
	for i, o := range operands {
		n, err := o.resolve(c.route, o.path)
		if err == nil {
			err = c.route.claim(n, req.useOf(i).rights())
		}
		if err != nil {
			return nil, blame(o.path, err)
		}
		req.Names = append(req.Names, n)
	}
	if rights, namesSnapshots := req.reachRights(); namesSnapshots {
		req.Reach = c.route.reach(req.Names[0], rights)
	}
	conn, err := c.route.dial()
	if err == nil {
		_ = send(conn, req) // If this fails the daemon has hung up, and its response says why.
	}
	return conn, err
}

// finish reads the response to a command. An error that names no culprit
// is the last path's.
func finish(conn io.Reader, operands []operand) (response, error) {
	res, err := receive[response](conn)
	culprit := len(operands) - 1
	if res.Culprit != nil && 0 <= *res.Culprit && *res.Culprit < culprit {
		culprit = *res.Culprit
	}
	if err != nil {
		return res, fmt.Errorf("%s: the mount's daemon did not answer (see the log in the store): %w", operands[culprit].path, err)
	}
	if err := res.err(); err != nil {
		return res, blame(operands[culprit].path, err)
	}
	return res, nil
}

func (c *Client) call(req request, operands ...operand) (response, error) {
	defer c.route.release()
	conn, err := c.start(req, operands)
	if err != nil {
		return response{}, err
	}
	defer conn.Close()
	return finish(conn, operands)
}

// Clone makes dst a copy of src.
func (c *Client) Clone(src, dst string, force bool) error {
	_, err := c.call(request{Op: opClone, Force: force}, operand{src, existing}, operand{dst, entry})
	switch {
	case errors.Is(err, syscall.EEXIST):
		return fmt.Errorf("%s exists already: pass --force to replace it", dst)
	case errors.Is(err, syscall.EINVAL):
		return fmt.Errorf("%s and %s are the same", src, dst)
	}
	return err
}

// Remove removes paths in one volume, and all under them.
func (c *Client) Remove(paths []string) error {
	var operands []operand
	for _, path := range paths {
		operands = append(operands, operand{path, entry})
	}
	_, err := c.call(request{Op: opRemove}, operands...)
	return err
}

// Import makes the directory dst from the tar archive that write produces.
func (c *Client) Import(dst string, write func(io.Writer) error) (transfer.Imported, error) {
	defer c.route.release()
	operands := []operand{{dst, func(r route, path string) (name, error) {
		n, err := entry(r, path)
		if err == nil && r.exists(strings.TrimRight(path, "/")) {
			err = errors.New("it exists already, and import makes a new directory")
		}
		return n, err
	}}}
	conn, err := c.start(request{Op: opImport}, operands)
	if err != nil {
		return transfer.Imported{}, err
	}
	defer conn.Close()

	sendErr := sendArchive(conn, write)
	// Whatever happened, wait until the daemon has finished or cleaned up.
	_ = conn.CloseWrite()
	res, err := finish(conn, operands)
	if sendErr != nil && (err == nil || strings.Contains(res.Error, errAbandoned.Error())) {
		err = sendErr
	}
	return res.Imported, err
}

func sendArchive(conn io.Writer, write func(io.Writer) error) error {
	frames := bufio.NewWriterSize(frameWriter{conn}, 256<<10)
	if err := write(frames); err != nil {
		return err
	}
	if err := frames.Flush(); err != nil {
		return err
	}
	return writeFrame(conn, nil)
}

// Total returns what lies beneath path.
func (c *Client) Total(path string) (vfs.Total, error) {
	res, err := c.call(request{Op: opTotal}, operand{path, existing})
	return res.Total, err
}

// Collect frees what can be freed in the volume that holds path.
func (c *Client) Collect(path string) error {
	_, err := c.call(request{Op: opCollect}, operand{path, holder})
	return err
}

// Describe returns the state of the volume that holds path.
func (c *Client) Describe(path string) (Info, error) {
	res, err := c.call(request{Op: opInfo}, operand{path, holder})
	return res.Info, err
}
