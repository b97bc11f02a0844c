package object

import (
	"io"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

// An upload is a stream on its way in, under a staged prefix. Its chunks are written
// as they come. The references to them wait in a batch, which is committed whenever
// it has grown, so that a stream of any size takes bounded memory.
type upload struct {
	store     *Store
	batch     *engine.Batch
	stream    content.Stream
	committed bool
}

func (s *Store) newUpload() *upload {
	prefix := wire.AppendInt([]byte{stagedSection}, int(s.staged.Add(1)))
	return &upload{store: s, batch: s.engine.NewBatch(), stream: content.Stream{Prefix: prefix}}
}

// fill is not inside the gate while it waits for data.
func (u *upload) fill(data io.Reader) error {
	buffer := content.TakeBuffer()
	defer buffer.Return()
	for {
		// io.ReadFull could not tell the end from a reader's own ErrUnexpectedEOF.
		n := 0
		var readErr error
		for n < len(buffer) && readErr == nil {
			var more int
			more, readErr = data.Read(buffer[n:])
			n += more
		}
		if readErr != nil && readErr != io.EOF {
			return readErr
		}
		if err := u.store.gate.Do(func() error { return u.add(buffer[:n]) }); err != nil || readErr != nil {
			return err
		}
	}
}

func (u *upload) add(chunk []byte) error {
	if err := u.makeRoom(); err != nil {
		return err
	}
	return u.stream.AppendChunk(u.batch, chunk)
}

// makeRoom comes before each addition to the batch.
func (u *upload) makeRoom() error {
	e := u.store.engine
	if u.batch.Bytes() >= e.Options().MemtableBytes/128 {
		u.committed = true
		if err := e.Commit(u.batch); err != nil {
			return err
		}
	}
	return e.MakeRoom()
}

// moveTo adds to a batch what makes the upload the contents of an empty stream.
func (u *upload) moveTo(b *engine.Batch, dst *content.Stream) {
	if u.committed {
		b.Clone(u.stream.Prefix, dst.Prefix)
		b.DeleteRange(engine.PrefixRange(u.stream.Prefix))
	}
	b.Absorb(u.batch, u.stream.Prefix, dst.Prefix)
	dst.Length, dst.Stored = u.stream.Length, u.stream.Stored
}

func (u *upload) abandon() {
	u.batch.Discard()
	if u.committed {
		_ = u.store.gate.Do(func() error { return u.store.drop(u.stream.Prefix) }) // Or else the next Open does.
	}
}
