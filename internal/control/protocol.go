package control

import (
	"encoding/json"
	"errors"
	"io"
	"syscall"

	"github.com/osierfs/osier/internal/assert"
)

// A connection carries one command, in frames (see frame.go):
//
//	client: request | for import, the archive in frames, and then an empty frame
//	server: any output in frames | an empty frame | response | for unmount, a second
//	        response once the store is closed
//
// A request and a response are each one flat JSON object, so either side may be newer than
// the other. Each is put together from the fields of several structs:
//
//	request:  requestHeader, the operation's arguments, requestTrailer
//	response: failure, the operation's result
//
// Package mountcall writes the requests for clone and rm by hand, and takes only the
// response "{}" for success. testdata/wire.txt has examples.
type connection interface {
	io.ReadWriteCloser
	CloseWrite() error
}

// A requestHeader names the operation and its operands. With the trailer it holds all that
// authority depends on, so the server checks that without reading the arguments.
type requestHeader struct {
	Op    string
	Paths []wirePath `json:"Names"`
	// Force is the command's --force, which can change what a path needs.
	Force bool
	// Snapshot is the name of the snapshot that the operation works on, if any.
	Snapshot []byte `json:",omitempty"`
}

// A requestTrailer has the fields that follow an operation's arguments.
type requestTrailer struct {
	// Reach has tickets for further directories that the caller can open. They decide
	// which snapshots the command may know of.
	Reach []string `json:",omitempty"`
}

// An envelope is the part of a request that is alike for every operation.
type envelope struct {
	requestHeader
	requestTrailer
}

// A wirePath is a path as a request names it: an entry of the directory that Ticket stands
// for, or if Name is empty, that directory itself.
type wirePath struct {
	// Node stands for the directory to a daemon of release 1.0.0, which has no tickets.
	Node   uint64
	Ticket string
	Name   []byte
	// Slash means that the path ended in a slash, so the entry must be a directory.
	Slash bool `json:",omitempty"`
}

// A failure is an error as a response carries it. It is zero if the operation succeeded.
type failure struct {
	Message string `json:"Error,omitempty"`
	// Errno is set if the command broke a rule of the file system, such as by naming a missing file.
	Errno syscall.Errno `json:",omitempty"`
	// PathIndex says which of the request's paths is at fault. Without it, the last one is.
	PathIndex *int `json:"Culprit,omitempty"`
}

func (f failure) failed() bool { return f.Errno != 0 || f.Message != "" }

func (f failure) Error() string {
	if f.Errno != 0 {
		return f.Errno.Error()
	}
	return f.Message
}

// Is lets [errors.Is] match the errno. An Unwrap method would have to return nil for a
// failure without one, and containerd's conversion of errors to gRPC panics on that.
func (f failure) Is(target error) bool { return f.Errno != 0 && errors.Is(f.Errno, target) }

// An operandError is an error in the server that says which of the request's paths is at fault.
type operandError struct {
	index int
	error
}

// toFailure returns the form in which the server sends an error.
func toFailure(err error) failure {
	var f failure
	if err == nil {
		return f
	}
	if operand, ok := errors.AsType[*operandError](err); ok {
		f.PathIndex = &operand.index
		err = operand.error
	}
	f.Message = err.Error()
	f.Errno, _ = err.(syscall.Errno) //nolint:errorlint // A wrapped errno is about the store's own files, not the command's paths.
	return f
}

func encodeRequest[A any](e envelope, args A) ([]byte, error) {
	header, headerErr := json.Marshal(e.requestHeader)
	arguments, argumentsErr := json.Marshal(args)
	trailer, trailerErr := json.Marshal(e.requestTrailer)
	if err := errors.Join(headerErr, argumentsErr, trailerErr); err != nil {
		return nil, err
	}
	return joinObjects(joinObjects(header, arguments), trailer), nil
}

// readRequest returns the envelope of a request, and the whole request for the operation
// to take its arguments from.
func readRequest(r io.Reader) (envelope, []byte, error) {
	var e envelope
	request, err := readMessage(r)
	if err != nil {
		return e, nil, err
	}
	err = json.Unmarshal(request, &e)
	return e, request, err
}

// encodeResponse includes the result even after an error, since it may say how far the operation got.
func encodeResponse[R any](result R, err error) []byte {
	fields, resultErr := json.Marshal(result)
	if resultErr != nil {
		return encodeResponse(none{}, errors.Join(err, resultErr))
	}
	status, _ := json.Marshal(toFailure(err)) // Text and numbers always have a JSON form.
	return joinObjects(status, fields)
}

// readResponse returns an error only if no response could be read.
func readResponse[R any](r io.Reader) (result R, f failure, err error) {
	response, err := readMessage(r)
	if err != nil {
		return result, f, err
	}
	if err := json.Unmarshal(response, &f); err != nil {
		return result, f, err
	}
	err = json.Unmarshal(response, &result)
	return result, f, err
}

// joinObjects returns one JSON object with the fields of a and then those of b. It may
// overwrite a. Embedding the structs would do the same, but Go cannot embed a type parameter.
func joinObjects(a, b []byte) []byte {
	assert.That(a[0] == '{' && b[0] == '{', "arguments and results are structs")
	const empty = "{}"
	if string(a) == empty {
		return b
	}
	if string(b) == empty {
		return a
	}
	withoutClosingBrace, withoutOpeningBrace := a[:len(a)-1], b[1:]
	return append(append(withoutClosingBrace, ','), withoutOpeningBrace...)
}
