// Package check verifies a store that is not open.
package check

import "github.com/osierfs/osier/internal/vfs"

// A Report is what Store has found.
type Report = vfs.Report

// Store checks the store in the folder at path.
func Store(path string, progress func(doneBytes, totalBytes int64)) (Report, error) {
	return vfs.Check(path, progress)
}
