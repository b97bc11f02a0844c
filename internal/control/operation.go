package control

import (
	"encoding/json"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/vfs"
)

// An operation is one thing that a client can ask of the server. Both sides work from
// this one declaration. It is made by declare or declareChange.
//
// A holds its arguments and R its result. Both are structs, whose fields are sent as JSON
// beside those of the [requestHeader] and the [failure], and so need other names than those.
// A file name in either must be a []byte, because JSON would corrupt a string that is not UTF-8.
type operation[A, R any] struct {
	name  string // on the wire
	needs needs
	// run checks the mounts beneath the command's paths, and then calls the handler.
	run func(c *command, args A) (R, error)
}

// none is the arguments, or the result, of an operation that has none.
type none struct{}

// declare returns an operation whose handler runs alongside all other use of the volume.
// A handler that works at length and then changes something commits through [command.change].
func declare[A, R any](name string, handle func(*command, A) (R, error), needs needs) *operation[A, R] {
	assert.That(needs.complete(), "an operation states the kind and the use of each of its paths")
	run := func(c *command, args A) (R, error) {
		if err := c.authorize(); err != nil {
			var nothing R
			return nothing, err
		}
		return handle(c, args)
	}
	return &operation[A, R]{name: name, needs: needs, run: run}
}

// declareChange returns an operation whose handler commits one change to the volume, and
// returns what that has made stale in the kernel's caches. The whole handler runs inside
// [command.change]. The mount's requests by name wait for it, so it must be brief.
func declareChange[A, R any](name string, handle func(*command, A) (R, vfs.Stale, error), needs needs) *operation[A, R] {
	assert.That(needs.complete(), "an operation states the kind and the use of each of its paths")
	run := func(c *command, args A) (result R, err error) {
		err = c.change(func() (stale vfs.Stale, err error) {
			result, stale, err = handle(c, args)
			return stale, err
		})
		return result, err
	}
	return &operation[A, R]{name: name, needs: needs, run: run}
}

// A servedOperation is an operation of any argument and result types, as the server sees it.
type servedOperation interface {
	wireName() string
	// serve carries out a request, and returns the response. Both are JSON.
	serve(c *command, request []byte) (response []byte)
}

func (op *operation[A, R]) wireName() string { return op.name }

func (op *operation[A, R]) serve(c *command, request []byte) []byte {
	if err := c.admit(op.needs); err != nil {
		return encodeResponse(none{}, err)
	}
	var args A
	if err := json.Unmarshal(request, &args); err != nil {
		return encodeResponse(none{}, err)
	}
	return encodeResponse(op.run(c, args))
}
