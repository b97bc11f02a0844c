package device

import (
	"errors"
	"fmt"
	"io"
)

// ErrDamaged matches every DamageError.
var ErrDamaged = errors.New("the store is damaged")

// A DamageError reports stored bytes that are not what was written.
type DamageError struct {
	File   string
	Offset int64
	Reason string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at byte %d: %s", e.File, e.Offset, e.Reason)
}

func (e *DamageError) Unwrap() error { return ErrDamaged }

// IsDamage reports whether err is or wraps a DamageError.
func IsDamage(err error) bool { return errors.Is(err, ErrDamaged) }

// ReadFull fills p from the file called name. A file that ends too soon is
// damaged.
func ReadFull(f File, name string, p []byte, off int64) error {
	_, err := f.ReadAt(p, off)
	if errors.Is(err, io.EOF) {
		return &DamageError{File: name, Offset: off, Reason: "the file is cut short"}
	}
	return err
}
