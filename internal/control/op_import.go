package control

import (
	"bufio"
	"io"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

type importResult struct {
	Imported transfer.Imported `json:",omitzero"`
}

var importOp = declare("import", handleImport, needs{
	paths: []pathNeed{{kind: importPath, use: adds}},
})

// Import makes the directory dst from the tar archive that write produces.
func (c *Client) Import(dst string, write func(io.Writer) error) (transfer.Imported, error) {
	defer c.route.release()
	on := onPaths(dst)
	conn, err := importOp.send(c.route, on, none{})
	if err != nil {
		return transfer.Imported{}, err
	}
	defer conn.Close()

	sendErr := sendArchive(conn, write)
	// Even if sending failed, wait until the server has finished or cleaned up.
	_ = conn.CloseWrite()
	result, err := importOp.receive(conn, on.paths)
	// If the server says only that the archive was cut short, the client knows why it was.
	cutShort := strings.Contains(serverFailure(err).Message, errAbandoned.Error())
	if sendErr != nil && (err == nil || cutShort) {
		err = sendErr
	}
	return result.Imported, err
}

// sendArchive sends what write produces, and the empty frame only if write succeeds.
func sendArchive(conn io.Writer, write func(io.Writer) error) error {
	frames := bufio.NewWriterSize(frameWriter{conn}, archiveFrameBytes)
	if err := write(frames); err != nil {
		return err
	}
	if err := frames.Flush(); err != nil {
		return err
	}
	return writeEndFrame(conn)
}

// handleImport is the one handler that commits outside Mount.Change, because it takes so long.
// That is safe because an import only fills a name that was free. So the kernel cannot have
// cached a node under that name, but only a failed lookup, which is invalidated afterwards.
func handleImport(c *command, _ none) (importResult, error) {
	const readBufferBytes = 32 << 10
	dst := c.entry(0)
	archive := &frameReader{from: bufio.NewReaderSize(c.conn, readBufferBytes)}
	imported, err := transfer.Import(c.volume, dst, archive, importOptions(c.claim(0).Caller))
	if err != nil {
		return importResult{imported}, err
	}
	err = c.server.mount.Change(func() (vfs.Stale, error) {
		var stale vfs.Stale
		stale.AddCreated(dst)
		return stale, nil
	})
	return importResult{imported}, err
}

// importOptions lets an import make what tar could make for the same caller. An ordinary
// user keeps device files too, since only root can have a mount on which they work.
func importOptions(caller mount.Caller) transfer.ImportOptions {
	return transfer.ImportOptions{
		UID:              caller.UID,
		GID:              caller.GID,
		Privileged:       caller.Can(unix.CAP_CHOWN),
		NoDevices:        caller.UID == 0 && !caller.Can(unix.CAP_MKNOD),
		NoTrustedXattrs:  !caller.Can(unix.CAP_SYS_ADMIN),
		NoSecurityXattrs: !caller.Can(unix.CAP_SETFCAP),
	}
}
