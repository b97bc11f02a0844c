package history

import (
	"errors"
	"syscall"
	"time"
)

// nameLayout sorts as text in the order of time, and needs no quoting in a shell. The time is UTC,
// since local time goes back once a year.
const nameLayout = "2006-01-02_15-04-05.000Z"

// WithNewName calls create with a made-up name for a snapshot of some kind, and returns that name.
// For as long as create fails with EEXIST, it tries the name of the next millisecond.
func WithNewName(kind Kind, create func(name string) error) (string, error) {
	for at := time.Now().UTC(); ; at = at.Add(time.Millisecond) {
		name := at.Format(nameLayout)
		if kind != Manual {
			name += "-" + kind.String()
		}
		if err := create(name); !errors.Is(err, syscall.EEXIST) {
			return name, err
		}
	}
}
