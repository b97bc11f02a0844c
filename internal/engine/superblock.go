package engine

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/wire"
)

// A superblock describes a checkpoint: recovery starts from it. The sum covers all that
// follows it. Everything up to the features is the same in every version of the format,
// so that any Osier can tell whether it may read the rest.
//
//	0       8     16       20
//	| magic | sum | length | version | number of features | feature ... |
//	| generation | kind | closed |
//	| store id | log size | log offset | log chain | tree state | space state |
type superblock struct {
	format      Format
	generation  int // of two copies, the one with the higher generation is the newer
	kind        string
	closed      bool // nothing in the log follows this checkpoint
	log         journal.Layout
	tree, space []byte // the states of tree.Writer and space.Space
}

const (
	magic            = "OsierFS\n"
	superSumAt       = 8
	superLengthAt    = 16
	superHeaderBytes = 20
	maxLogBytes      = 1 << 30
)

func (s superblock) encode() []byte {
	b := make([]byte, superHeaderBytes)
	copy(b, magic)
	b = s.format.append(b)
	b = wire.AppendInt(b, s.generation)
	b = wire.AppendBytes(b, []byte(s.kind))
	b = wire.AppendBool(b, s.closed)
	b = wire.AppendWord(b, s.log.StoreID)
	b = wire.AppendInt(b, s.log.Bytes)
	b = wire.AppendWord(b, s.log.Start.Offset)
	b = wire.AppendWord(b, s.log.Start.Chain)
	b = wire.AppendBytes(b, s.tree)
	b = wire.AppendBytes(b, s.space)
	binary.LittleEndian.PutUint32(b[superLengthAt:], uint32(len(b)))
	binary.LittleEndian.PutUint64(b[superSumAt:], xxh3.Hash(b[superLengthAt:]))
	return b
}

// decodeSuperblock decodes the contents of a file, which may go on past the superblock.
// It fails with ErrNewerFormat if the store uses a feature that is not among the known.
func decodeSuperblock(name string, b []byte, known Features) (superblock, error) {
	damage := &device.DamageError{File: name, Reason: "not a whole superblock"}
	if len(b) < superHeaderBytes || !bytes.HasPrefix(b, []byte(magic)) {
		return superblock{}, damage
	}
	length := int(binary.LittleEndian.Uint32(b[superLengthAt:]))
	if length < superHeaderBytes || length > len(b) {
		return superblock{}, damage
	}
	if xxh3.Hash(b[superLengthAt:length]) != binary.LittleEndian.Uint64(b[superSumAt:]) {
		return superblock{}, damage
	}
	r := wire.NewReader(b[superHeaderBytes:length])
	format, err := readFormat(&r, known)
	if err != nil {
		return superblock{}, err
	}
	s := superblock{format: format, generation: r.Int(), kind: string(r.Bytes()), closed: r.Bool()}
	s.log = journal.Layout{StoreID: r.Word(), Bytes: r.Bounded(maxLogBytes)}
	s.log.Start = journal.Position{Offset: r.Word(), Chain: r.Word()}
	s.tree = r.Bytes()
	s.space = r.Bytes()
	if r.Finish() != nil || s.log.Bytes == 0 || s.generation == 0 {
		return superblock{}, damage
	}
	return s, nil
}

// addsNothingTo reports whether writing s would record nothing that last does not.
func (s superblock) addsNothingTo(last *superblock) bool {
	addsFeature := slices.ContainsFunc(s.format.Features, func(f Feature) bool { return !last.format.Has(f) })
	return !s.closed && !addsFeature && s.log == last.log && bytes.Equal(s.tree, last.tree) && bytes.Equal(s.space, last.space)
}
