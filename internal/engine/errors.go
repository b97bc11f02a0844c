package engine

import (
	"errors"
	"io/fs"
	"syscall"
)

// A Sentinel is an error with a text of its own, which errors.Is also matches with a standard error.
type Sentinel struct {
	Text     string
	Standard error
}

func (e *Sentinel) Error() string { return e.Text }
func (e *Sentinel) Unwrap() error { return e.Standard }

var (
	// ErrClosed reports the use of a store after Close.
	ErrClosed error = &Sentinel{"the store is closed", fs.ErrClosed}
	// errReadOnly reports a change to a store that was opened for reading.
	errReadOnly error = &Sentinel{"the store is read-only", syscall.EROFS}
	// ErrTooLarge reports a key, a value or a batch that is past its limit.
	ErrTooLarge = errors.New("too large")
	// errNotStore reports a folder that holds something else.
	errNotStore = errors.New("the folder is neither empty nor an Osier store")
	// ErrNoStore reports a read-only Open of a folder that holds no store yet.
	ErrNoStore error = &Sentinel{"there is no store in the folder", fs.ErrNotExist}
	// ErrWrongKind reports a store whose keys mean something else.
	ErrWrongKind = errors.New("wrong kind of store")
	// ErrNewerFormat reports a store that a later Osier wrote.
	ErrNewerFormat = errors.New("the store needs a newer Osier")
)
