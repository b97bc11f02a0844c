package vfs

import (
	"io/fs"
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
		if err := v.commitPendingLocked(); err != nil {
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
