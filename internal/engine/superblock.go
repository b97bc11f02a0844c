package engine

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/wire"
)

// FormatVersion is the version of the stores that this code writes.
const FormatVersion = 1

// A superblock is a checkpoint. Everything up to the features is the same in
// every version of the format, and the sum covers all that follows it:
//
//	0       8     16       20
//	| magic | sum | length | version | features | generation | kind | closed |
//	| store id | log size | log offset | log chain | tree state | space state |
type superblock struct {
	generation  int
	kind        string
	closed      bool // nothing in the log follows this checkpoint
	log         journal.Layout
	tree, space []byte
}

const (
	magic            = "OsierFS\n"
	superHeaderBytes = 20
	maxLogBytes      = 1 << 30
)

var superNames = [2]string{"osier.super-a", "osier.super-b"}

func (s superblock) encode() []byte {
	const features = 0
	b := append([]byte(magic), make([]byte, superHeaderBytes-len(magic))...)
	b = wire.AppendInt(wire.AppendInt(wire.AppendInt(b, FormatVersion), features), s.generation)
	b = wire.AppendBool(wire.AppendBytes(b, []byte(s.kind)), s.closed)
	b = wire.AppendInt(wire.AppendWord(b, s.log.StoreID), s.log.Bytes)
	b = wire.AppendWord(wire.AppendWord(b, s.log.Start.Offset), s.log.Start.Chain)
	b = wire.AppendBytes(wire.AppendBytes(b, s.tree), s.space)
	binary.LittleEndian.PutUint32(b[16:], uint32(len(b)))
	binary.LittleEndian.PutUint64(b[8:], xxh3.Hash(b[16:]))
	return b
}

// decodeSuperblock decodes the contents of a file, which may go on past the superblock.
func decodeSuperblock(name string, b []byte) (superblock, error) {
	damage := &device.DamageError{File: name, Reason: "not a whole superblock"}
	if len(b) < superHeaderBytes || !bytes.HasPrefix(b, []byte(magic)) {
		return superblock{}, damage
	}
	length := int(binary.LittleEndian.Uint32(b[16:]))
	if length < superHeaderBytes || length > len(b) || xxh3.Hash(b[16:length]) != binary.LittleEndian.Uint64(b[8:]) {
		return superblock{}, damage
	}
	r := wire.NewReader(b[superHeaderBytes:length])
	if version, features := r.Int(), r.Uvarint(); version > FormatVersion || features != 0 {
		return superblock{}, fmt.Errorf("%w: it has format %d with features %#x, and this one knows format %d with none",
			ErrNewerFormat, version, features, FormatVersion)
	}
	s := superblock{generation: r.Int(), kind: string(r.Bytes()), closed: r.Bool()}
	s.log = journal.Layout{StoreID: r.Word(), Bytes: r.Bounded(maxLogBytes)}
	s.log.Start = journal.Position{Offset: r.Word(), Chain: r.Word()}
	s.tree, s.space = r.Bytes(), r.Bytes()
	if r.Finish() != nil || s.log.Bytes == 0 || s.generation == 0 {
		return superblock{}, damage
	}
	return s, nil
}

// superblocks is the pair of files that each hold the current superblock.
//
// They are written in turn, and nothing is released until both are. So if one is
// torn, the other still describes a whole store and has all its log; and if one
// is damaged later, the other is its twin. Falling back never loses synced work.
type superblocks struct {
	files   [2]device.File
	current superblock
	first   int // the copy to write first: not the one that current came from
}

// read tells onRepair of a copy that the other has made up for.
func (s *superblocks) read(dev device.Device, onRepair func(damage error)) error {
	var damage error
	for i, name := range superNames {
		found, err := s.readCopy(dev, i)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			damage = errors.Join(damage, &device.DamageError{File: name, Reason: "the file is missing"})
		case errors.Is(err, ErrNewerFormat):
			return err
		case err != nil: // A bad sector gives an error, not wrong bytes.
			damage = errors.Join(damage, err)
		case found.generation > s.current.generation:
			s.current, s.first = found, 1-i
		}
	}
	if s.current.generation == 0 {
		return damage
	}
	if damage != nil {
		onRepair(damage)
	}
	return nil
}

func (s *superblocks) readCopy(dev device.Device, i int) (_ superblock, err error) {
	if s.files[i], err = dev.Open(superNames[i]); err != nil {
		return superblock{}, err
	}
	size, err := s.files[i].Size()
	if err != nil {
		return superblock{}, err
	}
	b := make([]byte, superHeaderBytes)
	if err = device.ReadFull(s.files[i], superNames[i], b, 0); err == nil {
		b = make([]byte, min(size, int64(binary.LittleEndian.Uint32(b[16:]))))
		err = device.ReadFull(s.files[i], superNames[i], b, 0)
	}
	if err != nil {
		return superblock{}, err
	}
	return decodeSuperblock(superNames[i], b)
}

// makeDurable makes the copy that was read durable, and the names of all the store's
// files. Until then the other copy must not be touched.
func (s *superblocks) makeDurable(dev device.Device) error {
	if err := s.createMissing(dev); err != nil {
		return err
	}
	return writeCopy(s.files[1-s.first], s.current.encode())
}

func writeCopy(f device.File, encoded []byte) error {
	if _, err := f.WriteAt(encoded, 0); err != nil {
		return err
	}
	return f.Sync()
}

// createMissing makes whichever files are missing.
func (s *superblocks) createMissing(dev device.Device) (err error) {
	for i, name := range superNames {
		if s.files[i] == nil {
			if s.files[i], err = dev.Create(name); err != nil {
				return err
			}
		}
	}
	return dev.Sync()
}

func (s *superblocks) write(next superblock) error {
	next.generation = s.current.generation + 1
	b := next.encode()
	for _, f := range []device.File{s.files[s.first], s.files[1-s.first]} {
		if err := writeCopy(f, b); err != nil {
			return err
		}
	}
	s.current = next
	return nil
}

func (s *superblocks) close() (err error) {
	for _, f := range s.files {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	return err
}
