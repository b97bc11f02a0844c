package adopt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/archive"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// load makes a new store whose top is a copy of the folder.
func (a *adoption) load(store string, dataBytes int64) error {
	source, err := archive.Open(a.dir)
	if err != nil {
		return err
	}
	defer source.Close()
	advance, end := a.Progress("importing", dataBytes)
	defer end()
	source.Progress = advance
	v, err := vfs.Open(store, vfs.Options{})
	if err != nil {
		return err
	}
	err = fillRoot(a.ctx, v, source)
	if err := cmp.Or(err, v.Close()); err != nil {
		return err
	}
	return writeDurably(store+"/"+newMarker, "", 0o600)
}

// fillRoot makes the root of an empty volume a copy of source. An import can only make a new directory,
// so the root is restored from a snapshot of that. The restore also removes the directory.
func fillRoot(ctx context.Context, v *vfs.Volume, source *archive.Source) error {
	const scaffold = "adopted"
	imported := vfs.Entry{Dir: v.Root(), Name: scaffold}
	if err := importWhole(ctx, v, imported, source); err != nil {
		return err
	}
	dir, _, err := v.Lookup(imported)
	if err != nil {
		return err
	}
	_, err = v.CreateSnapshot(dir, scaffold)
	if err := errors.Join(err, dir.Release()); err != nil {
		return err
	}
	if _, err := v.Restore(v.Root(), scaffold, true); err != nil {
		return err
	}
	_, err = v.DeleteSnapshot(scaffold)
	return err
}

// importWhole imports source as dst, and fails if anything is left out.
func importWhole(ctx context.Context, v *vfs.Volume, dst vfs.Entry, source *archive.Source) error {
	stream, sink := io.Pipe()
	stopWatching := context.AfterFunc(ctx, func() { _ = stream.CloseWithError(context.Cause(ctx)) })
	defer stopWatching()
	written := make(chan struct{})
	go func() {
		defer close(written)
		_ = sink.CloseWithError(source.WriteTar(sink))
	}()
	// Privileged keeps every group and label. It grants nothing: the store is its owner's to write anyway.
	options := transfer.ImportOptions{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), Privileged: true}
	report, err := transfer.Import(v, dst, stream, options)
	_ = stream.Close()
	<-written
	if err := cmp.Or(context.Cause(ctx), err); err != nil {
		return err
	}
	if omitted := slices.Concat(source.Omitted, report.Omitted); len(omitted) > 0 {
		o := omitted[0]
		return fmt.Errorf("the store would lack %d %s: remove those first:\n  %s", o.Count, o.Kind, strings.Join(o.Examples, "\n  "))
	}
	return nil
}
