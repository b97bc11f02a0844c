package decompress

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// zstd and lz4 are both frames of blocks, each of which starts with its length. Their
// libraries are given only the frames, so they never see what follows those.
const (
	zstdMagic      = "\x28\xb5\x2f\xfd"
	lz4Magic       = "\x04\x22\x4d\x18"
	lz4LegacyMagic = "\x02\x21\x4c\x18"
)

// isSkippable reports whether a frame is one of those that both formats leave to other programs:
//
//	0x184D2A5?, 32 bits | length, 32 bits | data
func isSkippable(start []byte) bool {
	return len(start) >= 4 && binary.LittleEndian.Uint32(start)&^0xf == 0x184d2a50
}

func skipFrame(in *bufio.Reader) error {
	header, err := in.Peek(8)
	if err == nil {
		_, err = in.Discard(8 + int(binary.LittleEndian.Uint32(header[4:])))
	}
	return cutOff(err)
}

// A pieceReader passes on its input for as long as measure finds another piece of it.
type pieceReader struct {
	in *bufio.Reader
	// measure peeks at the next piece and returns its length, or zero at the end.
	measure func() (int, error)
	left    int
	err     error
}

func (p *pieceReader) Read(buffer []byte) (n int, err error) {
	if p.left == 0 && p.err == nil {
		p.left, err = p.measure()
		p.err = cutOff(err)
	}
	switch {
	case p.err != nil:
		return 0, p.err
	case p.left == 0:
		return 0, io.EOF
	}
	n, err = p.in.Read(buffer[:min(len(buffer), p.left)])
	p.left -= n
	p.err = cutOff(err)
	return n, p.err
}

// A checkedDecoder reports an error of its input that its library took for the end.
type checkedDecoder struct {
	decoder io.Reader
	input   *pieceReader
}

func (c checkedDecoder) Read(p []byte) (int, error) {
	n, err := c.decoder.Read(p)
	if errors.Is(err, io.EOF) && c.input.err != nil {
		return n, c.input.err
	}
	return n, err
}

// zstdFrames measures a run of frames. One decoder takes them all, since there may be one for each file.
type zstdFrames struct {
	*Reader
	inFrame       bool
	checksumBytes int
}

func (r *Reader) openZstd() (io.Reader, error) {
	r.closeZstd()
	input := &pieceReader{in: r.in, measure: (&zstdFrames{Reader: r}).measure}
	decoder, err := zstd.NewReader(input, zstd.WithDecoderMaxWindow(MaxWindowBytes))
	if err != nil {
		return nil, err
	}
	r.closeZstd = decoder.Close
	return checkedDecoder{decoder, input}, nil
}

func (z *zstdFrames) measure() (int, error) {
	if !z.inFrame {
		return z.measureHeader()
	}
	// A block starts with 24 bits. From the lowest: whether it is the last, 1 | its type, 2 | its length, 21
	const headerBytes, repeatsOneByte = 3, 1
	b, err := z.in.Peek(headerBytes)
	if err != nil {
		return 0, err
	}
	header := int(b[0]) | int(b[1])<<8 | int(b[2])<<16
	length := header >> 3
	if header>>1&3 == repeatsOneByte {
		length = 1
	}
	if header&1 != 0 {
		z.inFrame = false
		length += z.checksumBytes
	}
	return headerBytes + length, nil
}

func (z *zstdFrames) measureHeader() (int, error) {
	if _, err := z.skipFiller(); err != nil {
		return 0, err
	}
	start, _ := z.in.Peek(zstd.HeaderMaxSize + len(zstdMagic)) // An error comes again with the next read.
	if !hasMagic(zstdMagic)(start) {
		return 0, nil
	}
	var header zstd.Header
	if err := header.Decode(start); err != nil {
		return 0, err
	}
	if header.DictionaryID != 0 {
		return 0, errors.New("it was made with a dictionary: decompress it with zstd -D")
	}
	z.inFrame, z.checksumBytes = true, 0
	if header.HasCheckSum {
		z.checksumBytes = 4
	}
	if header.SingleSegment {
		header.WindowSize = header.FrameContentSize
	}
	return header.HeaderSize, z.reserveWindow(header.WindowSize)
}

// The flags of an lz4 frame that add to its length.
const (
	lz4Dictionary    = 1 << 0
	lz4Checksum      = 1 << 2
	lz4ContentSize   = 1 << 3
	lz4BlockChecksum = 1 << 4
)

// lz4Frame measures one frame:
//
//	magic | flags | block size | content size? | dictionary? | checksum, 8 bits | blocks | 0, 32 bits | checksum?
//
// The legacy form has only its magic and blocks.
type lz4Frame struct {
	in            *bufio.Reader
	flags         byte
	legacy, ended bool
}

func (r *Reader) openLZ4() (io.Reader, error) {
	start, err := r.in.Peek(len(lz4Magic) + 1)
	frame := &lz4Frame{in: r.in, legacy: hasMagic(lz4LegacyMagic)(start)}
	isEmptyLegacy := frame.legacy && errors.Is(err, io.EOF) // Such a frame is only its magic.
	if err != nil && !isEmptyLegacy {
		return nil, err
	}
	input := &pieceReader{in: r.in, measure: frame.measureBlock, left: len(lz4Magic)}
	if !frame.legacy {
		frame.flags = start[len(lz4Magic)]
		input.left += 3 + frame.optional(lz4ContentSize, 8) + frame.optional(lz4Dictionary, 4)
	}
	return checkedDecoder{lz4.NewReader(input), input}, nil
}

// optional returns the length of a field, if the flags say that it is there.
func (f *lz4Frame) optional(flag byte, fieldBytes int) int {
	if f.flags&flag == 0 {
		return 0
	}
	return fieldBytes
}

func (f *lz4Frame) measureBlock() (int, error) {
	const headerBytes, uncompressedBit = 4, 1 << 31
	if f.ended {
		return 0, nil
	}
	b, err := f.in.Peek(headerBytes)
	if f.legacy && errors.Is(err, io.EOF) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	header := int(binary.LittleEndian.Uint32(b))
	switch {
	case f.legacy && (header == 0 || header > lz4.CompressBlockBound(8<<20)):
		return 0, nil // It has no end mark, but no block has that length.
	case header == 0:
		f.ended = true
		return headerBytes + f.optional(lz4Checksum, 4), nil
	}
	return headerBytes + header&^uncompressedBit + f.optional(lz4BlockChecksum, 4), nil
}
