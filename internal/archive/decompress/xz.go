package decompress

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"hash/crc64"
	"io"
	"math"
	"slices"

	"github.com/ulikunitz/xz/lzma"
)

const xzMagic = "\xfd7zXZ\x00"

var errDamaged = errors.New("it is damaged")

// An xzReader reads one stream of the .xz container format, and leaves only LZMA2 to the library. The
// library's own reader of the container knows no other filter, and allocates whatever dictionary a
// block asks for.
//
//	stream: magic | flags, 16 bits | CRC-32 | blocks | index | footer
//	block:  header | compressed data | zeros to a multiple of 4 | check of the uncompressed data
//	index:  0 | count | both sizes of each block | zeros to a multiple of 4 | CRC-32
//	footer: CRC-32 | size of the index | flags | "YZ"
type xzReader struct {
	*Reader
	flags [2]byte
	check xzCheck
	block *xzBlock // nil between two blocks

	blocks  uint64 // how many have been read
	records []byte // the index records that those blocks must have
}

// An xzBlock is what a block's header says, and how far the block has been read.
type xzBlock struct {
	headerBytes                        int64
	compressedBytes, uncompressedBytes uint64 // or unstated
	dictionaryBytes                    uint64
	filters                            []filter // in the order in which the encoder applied them

	start     int64     // of the compressed data, in the input
	plain     io.Reader // the decoder, under all the filters
	readBytes uint64    // from plain
}

// unstated is a size that a block's header leaves out.
const unstated = math.MaxUint64

// An xzCheck is a stream's kind of checksum.
type xzCheck struct {
	hash.Hash    // nil for none
	littleEndian bool
}

func (r *Reader) openXZ() (io.Reader, error) {
	x := &xzReader{Reader: r}
	_, _ = r.in.Discard(len(xzMagic)) // It is buffered, since formatOf has matched it.
	flags, err := x.readWithCRC(len(x.flags) + crc32.Size)
	if err != nil {
		return nil, err
	}
	x.flags = [2]byte(flags)
	switch kind := binary.BigEndian.Uint16(flags); kind {
	case 0x00: // no check
	case 0x01:
		x.check = xzCheck{Hash: crc32.NewIEEE(), littleEndian: true}
	case 0x04:
		x.check = xzCheck{Hash: crc64.New(crc64.MakeTable(crc64.ECMA)), littleEndian: true}
	case 0x0a:
		x.check = xzCheck{Hash: sha256.New()}
	default:
		return nil, fmt.Errorf("its kind of check, %#x, is not supported", kind)
	}
	return x, nil
}

// readWithCRC reads n bytes whose last four are the CRC-32 of the others. It verifies that, and
// returns the others.
func (x *xzReader) readWithCRC(n int) ([]byte, error) {
	data := make([]byte, n)
	if _, err := io.ReadFull(x.in, data); err != nil {
		return nil, cutOff(err)
	}
	data, sum := data[:n-crc32.Size], data[n-crc32.Size:]
	if crc32.ChecksumIEEE(data) != binary.LittleEndian.Uint32(sum) {
		return nil, errDamaged
	}
	return data, nil
}

// expect consumes len(want) bytes, and reports damage unless they equal want.
func (x *xzReader) expect(want []byte) error {
	got := make([]byte, len(want))
	if _, err := io.ReadFull(x.in, got); err != nil {
		return cutOff(err)
	}
	if !bytes.Equal(got, want) {
		return errDamaged
	}
	return nil
}

func (x *xzReader) Read(p []byte) (int, error) {
	if x.block == nil {
		return 0, x.startBlock()
	}
	n, err := x.block.plain.Read(p)
	x.block.readBytes += uint64(n)
	if x.check.Hash != nil {
		x.check.Write(p[:n])
	}
	if errors.Is(err, io.EOF) {
		err = x.endBlock()
	}
	return n, err
}

// startBlock reads a block's header and sets up its decoder. If the index comes next instead, it
// verifies the rest of the stream and returns io.EOF.
func (x *xzReader) startBlock() error {
	first, err := x.in.Peek(1)
	if err != nil {
		return cutOff(err)
	}
	if first[0] == 0 {
		return x.endStream()
	}
	// The first byte is the header's size in units of four bytes, less one.
	header, err := x.readWithCRC(4 * (int(first[0]) + 1))
	if err != nil {
		return err
	}
	b, err := parseBlockHeader(header)
	if err != nil {
		return err
	}
	dictionaryBytes := max(min(b.dictionaryBytes, b.uncompressedBytes), lzma.MinDictCap)
	if err := x.reserveWindow(dictionaryBytes); err != nil {
		return err
	}
	b.start = x.offset()
	b.plain, err = lzma.Reader2Config{DictCap: int(dictionaryBytes)}.NewReader2(x.in)
	if err != nil {
		return err
	}
	for _, f := range slices.Backward(b.filters) {
		b.plain = &filterReader{filter: f, in: b.plain}
	}
	x.block = b
	return nil
}

// parseBlockHeader parses a block's header, without its CRC-32. The numbers after the flags are
// varints.
//
//	its size | flags | compressed size? | uncompressed size? | for each filter: id, length, properties | zeros
func parseBlockHeader(header []byte) (*xzBlock, error) {
	const (
		filterCount     = 0x03 // how many filters precede LZMA2
		reserved        = 0x3c
		hasCompressed   = 0x40
		hasUncompressed = 0x80
	)
	b := &xzBlock{headerBytes: int64(len(header) + crc32.Size), compressedBytes: unstated, uncompressedBytes: unstated}
	flags, rest := header[1], header[2:]
	valid := flags&reserved == 0
	number := func() uint64 {
		value, n := binary.Uvarint(rest)
		valid = valid && n > 0
		rest = rest[max(n, 0):]
		return value
	}
	if flags&hasCompressed != 0 {
		b.compressedBytes = number()
	}
	if flags&hasUncompressed != 0 {
		b.uncompressedBytes = number()
	}
	for left := flags & filterCount; ; left-- {
		id := number()
		length := number()
		if !valid || length > uint64(len(rest)) {
			return nil, errDamaged
		}
		properties := rest[:length]
		rest = rest[length:]
		if left == 0 {
			return b, b.setDictionary(id, properties)
		}
		f, err := newFilter(id, properties)
		if err != nil {
			return nil, err
		}
		b.filters = append(b.filters, f)
	}
}

// setDictionary takes the dictionary's size from the properties of the last filter, which must be
// LZMA2.
func (b *xzBlock) setDictionary(id uint64, properties []byte) error {
	const lzma2 = 0x21
	const largest = 40 // the code for 4 GiB
	if id != lzma2 {
		return unknownFilter(id)
	}
	if len(properties) != 1 || properties[0] > largest {
		return errDamaged
	}
	// The sizes go 4 KiB, 6 KiB, 8 KiB, 12 KiB and so on.
	b.dictionaryBytes = uint64(2|properties[0]&1) << (11 + properties[0]/2)
	return nil
}

// endBlock verifies a block's sizes, padding and check, and notes the record that the index must have
// for it.
func (x *xzReader) endBlock() error {
	// The decoder can mistake the end of its input for the end of the block. An index must follow.
	if _, err := x.in.Peek(1); err != nil {
		return cutOff(err)
	}
	b := x.block
	x.block = nil
	compressedBytes := x.offset() - b.start
	if b.compressedBytes != unstated && b.compressedBytes != uint64(compressedBytes) ||
		b.uncompressedBytes != unstated && b.uncompressedBytes != b.readBytes {
		return errDamaged
	}
	var sum []byte
	if x.check.Hash != nil {
		sum = x.check.Sum(nil)
		x.check.Reset()
	}
	if x.check.littleEndian {
		slices.Reverse(sum)
	}
	x.blocks++
	x.records = binary.AppendUvarint(x.records, uint64(b.headerBytes+compressedBytes)+uint64(len(sum)))
	x.records = binary.AppendUvarint(x.records, b.readBytes)
	return x.expect(append(xzPadding(compressedBytes), sum...))
}

// xzPadding returns the zeros that pad n bytes to a multiple of four.
func xzPadding(n int64) []byte { return make([]byte, -n&3) }

// endStream encodes the index and the footer that the blocks imply, and requires the input to have
// exactly those. That verifies them without a parser.
func (x *xzReader) endStream() error {
	le := binary.LittleEndian
	index := append(binary.AppendUvarint([]byte{0}, x.blocks), x.records...)
	index = append(index, xzPadding(int64(len(index)))...)
	index = le.AppendUint32(index, crc32.ChecksumIEEE(index))
	footer := append(le.AppendUint32(nil, uint32(len(index)/4-1)), x.flags[:]...)
	if err := x.expect(slices.Concat(index, le.AppendUint32(nil, crc32.ChecksumIEEE(footer)), footer, []byte("YZ"))); err != nil {
		return err
	}
	return io.EOF
}
