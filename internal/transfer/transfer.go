// Package transfer moves trees between a volume and tar streams.
package transfer

import (
	"context"
	"io"

	"github.com/osierfs/osier/internal/vfs"
)

// The options and results of Import and Export.
type (
	ImportOptions = vfs.ImportOptions
	Imported      = vfs.Imported
	ExportOptions = vfs.ExportOptions
	Exported      = vfs.Exported
)

// Import makes dst from a tar stream.
func Import(v *vfs.Volume, dst vfs.Entry, archive io.Reader, options ImportOptions) (Imported, error) {
	return v.Import(dst, archive, options)
}

// Export writes a tree as a tar stream.
func Export(ctx context.Context, top *vfs.Handle, archive io.Writer, options ExportOptions) (Exported, error) {
	return top.Export(ctx, archive, options)
}
