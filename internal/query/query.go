// Package query compares and searches whole trees.
package query

import (
	"context"

	"github.com/osierfs/osier/internal/vfs"
)

// The options and results of Diff and Grep.
type (
	Difference  = vfs.Difference
	GrepOptions = vfs.GrepOptions
	Match       = vfs.Match
)

// Diff calls found for each difference from a to b.
func Diff(ctx context.Context, v *vfs.Volume, a, b *vfs.Handle, found func(Difference) error) error {
	return v.Diff(ctx, a, b, found)
}

// Find calls found for each path under dir whose last name matches.
func Find(ctx context.Context, dir *vfs.Handle, match func(name []byte) bool, found func(path []byte) error) error {
	return dir.Find(ctx, match, found)
}

// Grep calls found for each line under top that matches.
func Grep(ctx context.Context, top *vfs.Handle, options GrepOptions, found func(Match) error) error {
	return top.Grep(ctx, options, found)
}
