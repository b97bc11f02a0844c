// Package control carries a command from the osier program to the volume that it works on.
// It owns the table of operations, the protocol between client and server, and the checks
// that give a command its caller's authority and no more (see docs/authority.md).
//
// The server normally runs in a mount's daemon, and listens on an abstract Unix socket with
// a random name. Reaching it grants nothing: a request names its directories by tickets,
// which package mountcall explains. For a store that is not mounted, the program opens the
// store and runs a server of its own, so each operation is written only once.
//
//	operations  table.go, operation.go, and an op_*.go for each
//	protocol    protocol.go, frame.go, rows.go
//	client      client.go, paths.go, absolute.go, route*.go
//	server      server.go, command.go, authority.go, mount.go
//	leases      lease.go, lease_server.go, runs.go, mount_lease.go
//
// runTable.mu comes after the mount's ordering.mu in the lock order, and before the volume's lock.
//
// The package keeps two invariants. No handler runs until the server has checked all that
// its operation says it needs. And no name or meaning on the wire ever changes, because a
// program must work with a daemon that is older or newer than itself.
//
// # Adding a command
//
// 1. Declare the operation in a file of its own, such as op_count.go:
//
//	type countResult struct{ Entries uint64 }
//
//	var countOp = declare("count", handleCount, needs{
//		paths: []pathNeed{{kind: existingPath, use: locates}},
//	})
//
//	// Count returns the number of entries beneath path.
//	func (c *Client) Count(path string) (uint64, error) {
//		result, err := countOp.call(c, onPaths(path), none{})
//		return result.Entries, err
//	}
//
//	func handleCount(c *command, _ none) (countResult, error) {
//		h, err := c.open(0)
//		if err != nil {
//			return countResult{}, err
//		}
//		defer release(h)
//		total, err := h.Total()
//		return countResult{Entries: total.Entries}, err
//	}
//
// needs.go says which use to choose: any operation that reveals names or contents reads.
//
// 2. Add countOp to the table in table.go.
//
// 3. Write the command's flags and output in cmd/osier/count.go, with du.go as a model, and add
// it to the list in cmd/osier/main.go.
//
// The command now works. Describe it in docs/commands.md. Two tests then fail until what it
// promises is recorded, and say how: TestAPI in cmd/osier, and the test in wire_test.go.
//
// For an operation that changes the volume, use declareChange, as op_remove.go does. For
// one that prints many lines, see op_diff.go. An older daemon ignores an argument that it
// does not know, but refuses an operation that it does not know. So an option that must
// not be ignored, or that needs other authority, is an operation of its own.
//
// The lint rules in .golangci.yml list the packages of Osier that this one may import. A
// handler that calls a new package needs a line there too.
package control
