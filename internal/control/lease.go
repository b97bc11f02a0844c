package control

import (
	"encoding/json"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/fork"
	"github.com/osierfs/osier/internal/vfs"
)

// A lease is a connection that stays open while a client works on a new fork. The server settles
// the fork when the lease ends, in whatever way, so a client that is killed leaves nothing behind.
// This file is the client's side, and lease_server.go the server's.
//
//	client: request
//	server: makes the fork, and sends a response with a leaseStart
//	client: any number of leaseSteps, of which the server answers each with a response
//	client: the step that ends the lease
//	server: settles the fork | an empty frame | a response with a leaseResult

// A leaseStart describes the fork that the server has made.
type leaseStart struct {
	forkResult
	// Unlisted has the origin's unlisted directories, for which the fork has placeholders.
	Unlisted [][]byte `json:",omitempty"`
}

// A leaseStep either ends the lease, or says that the fork is prepared and gives it a lifetime.
type leaseStep struct {
	End      bool `json:",omitempty"`
	Lifetime vfs.Lifetime
}

type leaseResult struct {
	Outcome fork.Outcome `json:",omitempty"`
}

// A Lease is a hold on a new fork. Its Client can run no other command until End.
type Lease struct {
	// Path is the fork's absolute path.
	Path string
	// Unlisted names the directories of the origin that no fork has, such as ".snapshots" in the top
	// of the mount. While the lease lasts, the fork has an empty directory for each, to mount it on.
	Unlisted []string

	route route
	conn  connection
	paths []string // as the user gave them
}

// beginLease runs an operation whose handler calls [command.serveLease].
func beginLease[A any](c *Client, op *operation[A, leaseResult], on operands, args A) (*Lease, error) {
	conn, err := op.send(c.route, on, args)
	if err != nil {
		c.route.release()
		return nil, err
	}
	l := &Lease{route: c.route, conn: conn, paths: on.paths}
	start, err := receive[leaseStart](conn, on.paths)
	if err != nil {
		l.close()
		return nil, err
	}
	l.Path = c.absoluteForkPath(on, start.forkResult)
	for _, name := range start.Unlisted {
		l.Unlisted = append(l.Unlisted, string(name))
	}
	return l, nil
}

// Prepared makes what the fork holds now its base, so that the work done on it so far is no change.
// It then gives the fork a lifetime. A fork that needs such work starts as [vfs.Temporary], so
// that it is never kept half done.
func (l *Lease) Prepared(lifetime vfs.Lifetime) error {
	_, err := l.step(leaseStep{Lifetime: lifetime})
	return err
}

// End has the server settle the fork, and returns what has become of it.
func (l *Lease) End() (fork.Outcome, error) {
	defer l.close()
	// An older kernel lets a process end while the pages that it changed through a mapping are still
	// queued for the daemon. This request is never cached, and joins the queue behind them.
	if route, mounted := l.route.(*mountRoute); mounted {
		_ = unix.Fstatfs(route.dirs[0].fd, new(unix.Statfs_t))
	}
	result, err := l.step(leaseStep{End: true})
	return result.Outcome, err
}

func (l *Lease) step(step leaseStep) (leaseResult, error) {
	message, err := json.Marshal(step)
	if err != nil {
		return leaseResult{}, fmt.Errorf("encoding a lease's step: %w", err)
	}
	_ = writeFrame(l.conn, message) // If this fails the server has hung up, and its response says why.
	return receive[leaseResult](l.conn, l.paths)
}

// close hangs up. The route is released only now, because a tunnel needs its directory.
func (l *Lease) close() {
	_ = l.conn.Close()
	l.route.release()
}

// receive reads a response with any type of result.
func receive[R any](conn connection, paths []string) (R, error) {
	return new(operation[none, R]).receive(conn, paths)
}
