package vfs

import (
	"bytes"
	"cmp"
	"context"
	"io/fs"
	"runtime"
	"sync"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// A subtree is an object and all under it, in a view.
type subtree struct {
	at place
	*record
}

// atInstant calls read with some objects as they all are now. It holds no lock
// meanwhile, and keeps no more from being freed than a clone of the volume would.
func (v *Volume) atInstant(handles []*Handle, read func(view engine.View, tops []subtree) error) error {
	view, tops, err := v.instant(handles)
	if err != nil {
		return err
	}
	defer view.Close()
	for i := range tops {
		if tops[i].record, err = readRecord(view, tops[i].at); err != nil {
			return err
		}
	}
	return read(view, tops)
}

func (v *Volume) instant(handles []*Handle) (_ engine.View, tops []subtree, _ error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return engine.View{}, nil, fs.ErrClosed
	}
	if v.pending.edit != nil {
		if err := v.commitPending(); err != nil {
			return engine.View{}, nil, err
		}
	}
	for _, h := range handles {
		if h.removed() {
			return engine.View{}, nil, syscall.ENOENT
		}
		tops = append(tops, subtree{at: h.place()})
	}
	return v.engine.LongView(), tops, nil
}

// A region is the part of a directory's subtree that lies in one zone. In each
// section its keys are one range, which a scan can read without a walk.
type region struct {
	top  place
	path []byte // of the top, from where the scan began, with a slash after it unless it is empty
}

// eachRegion visits a directory's own region, and those of the zones under it.
func eachRegion(view engine.View, r region, visit func(region) error) error {
	if err := visit(r); err != nil {
		return err
	}
	c := view.Cursor(engine.PrefixRange(r.top.pointers()))
	for ok := c.First(); ok; ok = c.Next() {
		kind, z, err := decodePointer(c.Value())
		if err == nil && kind == pointsToDir {
			err = eachRegion(view, region{z.top(), append(r.appendPath(nil, c.Key()), '/')}, visit)
		}
		if err != nil {
			return err
		}
	}
	return c.Err()
}

func (r region) records() engine.Range {
	return engine.PrefixRange(r.top.prefix(recordSection, markAncestor))
}

// appendPath appends the path of the entry that has a key in the region.
func (r region) appendPath(path, key []byte) []byte {
	path = append(path, r.path...)
	for rest := key[len(r.top.key):]; len(rest) > 0; {
		var name []byte
		name, rest, _ = bytes.Cut(rest[1:], []byte{0})
		if path = append(path, name...); len(rest) > 0 {
			path = append(path, '/')
		}
	}
	return path
}

// placeOf returns the place of the entry whose record has a key in the region.
func (r region) placeOf(key []byte) place {
	return place{key, r.top.sectionAt, bytes.LastIndexByte(key[:len(key)-1], 0) + 1}
}

// inParallel has every core do the tasks that plan hands out, until one fails.
// There are more workers than cores, so that some can wait for the disk.
func inParallel[T stretch | []scannedFile](ctx context.Context, plan func(give func(T) bool) error, newWorker func(context.Context) func(T) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	tasks := make(chan T)
	var workers sync.WaitGroup
	for range min(2*runtime.NumCPU(), 32) {
		workers.Go(func() {
			work := newWorker(ctx)
			for task := range tasks {
				if err := work(task); err != nil {
					fail(err)
				}
			}
		})
	}
	err := plan(func(task T) bool {
		if ctx.Err() == nil {
			tasks <- task
		}
		return ctx.Err() == nil
	})
	close(tasks)
	workers.Wait()
	return cmp.Or(context.Cause(ctx), err)
}
