package control

import (
	"bufio"
	"cmp"
	"context"
	"io"

	"github.com/osierfs/osier/internal/transfer"
)

type exportResult struct {
	Exported transfer.Exported `json:",omitzero"`
}

var exportOp = declare("export", handleExport, needs{
	paths: []pathNeed{{kind: followedPath, use: reads}},
})

// Export gives src to consume as a tar archive. The archive is whole only if Export returns no error.
func (c *Client) Export(ctx context.Context, src string, options transfer.ExportOptions, consume func(io.Reader) error) (transfer.Exported, error) {
	args := queryArgs{queryOptions{Text: []byte(options.Name), ForOsier: options.ForOsier}}
	result, err := exportOp.callForOutput(ctx, c, onPaths(src), args, func(frames io.Reader) (bool, error) {
		archive := &frameReader{from: frames}
		err := consume(archive)
		return archive.ended, err
	})
	return result.Exported, err
}

func handleExport(c *command, args queryArgs) (exportResult, error) {
	var result exportResult
	top, err := c.open(0)
	if err != nil {
		return result, err
	}
	defer release(top)
	options := transfer.ExportOptions{Name: string(args.Query.Text), ForOsier: args.Query.ForOsier}
	err = c.sendOutput(func(ctx context.Context, conn io.Writer) error {
		frames := bufio.NewWriterSize(frameWriter{conn}, archiveFrameBytes)
		var exportErr error
		result.Exported, exportErr = transfer.Export(ctx, top, frames, options)
		flushErr := frames.Flush()
		return cmp.Or(exportErr, flushErr)
	})
	return result, err
}
