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

// An xzReader reads the container around LZMA2, which the library decodes. The library's own
// container knows no other filter, and allocates whatever dictionary a block asks for.
//
//	stream: magic | flags, 16 bits | CRC-32 | blocks | index | footer
//	block:  header | compressed data | zeros to a multiple of 4 | check of the uncompressed data
//	index:  0 | count | both sizes of each block | zeros to a multiple of 4 | CRC-32
//	footer: CRC-32 | size of the index | flags | "YZ"
type xzReader struct {
	*Reader
	flags [2]byte
	check xzCheck
	block *xzBlock // nil between two

	blocks  uint64
	records []byte // that the index must have
}

// An xzBlock is what a block's header says, and how far the block has been read.
type xzBlock struct {
	headerBytes                        int64
	compressedBytes, uncompressedBytes uint64 // or unstated
	dictionaryBytes                    uint64
	filters                            []filter // in the order in which the encoder applied them

	start     int64 // of the compressed data, in the input
	plain     io.Reader
	readBytes uint64
}

const unstated = math.MaxUint64

// An xzCheck is a stream's kind of checksum.
type xzCheck struct {
	hash.Hash    // nil for none
	littleEndian bool
}

func (r *Reader) openXZ() (io.Reader, error) {
	x := &xzReader{Reader: r}
	_, _ = r.in.Discard(len(xzMagic)) // It has been seen.
	flags, err := x.readSealed(len(x.flags) + crc32.Size)
	if err != nil {
		return nil, err
	}
	x.flags = [2]byte(flags)
	switch kind := binary.BigEndian.Uint16(flags); kind {
	case 0x00:
	case 0x01:
		x.check = xzCheck{crc32.NewIEEE(), true}
	case 0x04:
		x.check = xzCheck{crc64.New(crc64.MakeTable(crc64.ECMA)), true}
	case 0x0a:
		x.check = xzCheck{sha256.New(), false}
	default:
		return nil, fmt.Errorf("its kind of check, %#x, is not supported", kind)
	}
	return x, nil
}

// readSealed reads n bytes that end with the CRC-32 of the others, and returns the others.
func (x *xzReader) readSealed(n int) ([]byte, error) {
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

// expect consumes bytes that can only be these.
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

// startBlock returns io.EOF if it finds the index instead.
func (x *xzReader) startBlock() error {
	first, err := x.in.Peek(1)
	if err != nil {
		return cutOff(err)
	}
	if first[0] == 0 {
		return x.endStream()
	}
	header, err := x.readSealed(4 * (int(first[0]) + 1))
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
	for _, f := range slices.Backward(b.filters) {
		b.plain = &filterReader{filter: f, in: b.plain}
	}
	x.block = b
	return err
}

// parseBlockHeader is given all but the CRC-32. Numbers are varints.
//
//	its size | flags | compressed size? | uncompressed size? | for each filter: id, length, properties | zeros
func parseBlockHeader(header []byte) (*xzBlock, error) {
	const hasCompressed, hasUncompressed, reserved, filterCount = 0x40, 0x80, 0x3c, 0x03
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

// setDictionary is given the last filter, which must be LZMA2.
func (b *xzBlock) setDictionary(id uint64, properties []byte) error {
	const lzma2, largest = 0x21, 40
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

func (x *xzReader) endBlock() error {
	// The decoder takes some ends of its input for the end of the block.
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
	return x.expect(append(make([]byte, -compressedBytes&3), sum...))
}

// endStream makes the index and the footer that go with the blocks, and requires the input to have them.
func (x *xzReader) endStream() error {
	le := binary.LittleEndian
	index := append(binary.AppendUvarint([]byte{0}, x.blocks), x.records...)
	index = append(index, make([]byte, -len(index)&3)...)
	index = le.AppendUint32(index, crc32.ChecksumIEEE(index))
	footer := append(le.AppendUint32(nil, uint32(len(index)/4-1)), x.flags[:]...)
	if err := x.expect(slices.Concat(index, le.AppendUint32(nil, crc32.ChecksumIEEE(footer)), footer, []byte("YZ"))); err != nil {
		return err
	}
	return io.EOF
}
