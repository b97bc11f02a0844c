package object

import (
	"io"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

// An upload is the data of a Put before its transaction commits. It is kept under a staged
// prefix, which no reader sees. Its chunks are written to extents as they come. The references to
// them wait in a batch, which is committed whenever it has grown, so that an object of any size
// takes bounded memory.
type upload struct {
	store     *Store
	batch     *engine.Batch
	stream    content.Stream
	committed bool // some of its chunks are in the store, under the staged prefix
}

// An upload's batch is committed once it is 1/uploadBatchShare of a memtable.
const uploadBatchShare = 128

func (s *Store) newUpload() *upload {
	prefix := wire.AppendInt([]byte{stagedSection}, int(s.staged.Add(1)))
	return &upload{store: s, batch: s.engine.NewBatch(), stream: content.Stream{Prefix: prefix}}
}

// fill appends all that data holds. It is outside the store's gate while it reads, so that a slow reader cannot hold up Close.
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

// makeRoom must be called before each addition to the batch. It makes room in memory and on disk.
func (u *upload) makeRoom() error {
	e := u.store.engine
	if u.batch.Bytes() >= e.Options().MemtableBytes/uploadBatchShare {
		u.committed = true
		if err := e.Commit(u.batch); err != nil {
			return err
		}
	}
	return e.MakeRoom()
}

// moveTo adds to b the changes that make the upload the contents of dst, which must be empty.
// Chunks that were committed move by a clone and a range delete, and the others by a change of key.
func (u *upload) moveTo(b *engine.Batch, dst *content.Stream) {
	if u.committed {
		b.Clone(u.stream.Prefix, dst.Prefix)
		b.DeleteRange(engine.PrefixRange(u.stream.Prefix))
	}
	b.Absorb(u.batch, u.stream.Prefix, dst.Prefix)
	dst.Length, dst.Stored = u.stream.Length, u.stream.Stored
}

// abandon deletes an upload whose transaction has failed.
func (u *upload) abandon() {
	u.batch.Discard()
	if u.committed {
		_ = u.store.gate.Do(func() error { return u.store.deletePrefix(u.stream.Prefix) }) // If this fails, the next Open deletes it.
	}
}
