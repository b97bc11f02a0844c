package decompress

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// A zstd or lz4 stream is a frame of blocks, each of which starts with its length. We walk those
// lengths and give the library only the frame, so that it cannot read past the end.
const (
	zstdMagic      = "\x28\xb5\x2f\xfd"
	lz4Magic       = "\x04\x22\x4d\x18"
	lz4LegacyMagic = "\x02\x21\x4c\x18"
)

// isSkippable reports whether start begins a skippable frame, which both formats leave to other
// programs:
//
//	0x184D2A5?, 32 bits | length, 32 bits | data
func isSkippable(start []byte) bool {
	return len(start) >= 4 && binary.LittleEndian.Uint32(start)&^0xf == 0x184d2a50
}

func skipFrame(in *bufio.Reader) error {
	const headerBytes = 8
	header, err := in.Peek(headerBytes)
	if err != nil {
		return cutOff(err)
	}
	_, err = in.Discard(headerBytes + int(binary.LittleEndian.Uint32(header[4:])))
	return cutOff(err)
}

// A pieceReader passes on its input one piece at a time, a header or a block, until measure finds the
// end of the stream.
type pieceReader struct {
	in *bufio.Reader
	// measure peeks at the next piece and returns its length, or zero at the end.
	measure func() (int, error)
	left    int   // bytes of the current piece
	err     error // sticky; never io.EOF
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

// A checkedDecoder reports an error of its input which the library has mistaken for the end of the
// stream.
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

// zstdFrames measures consecutive zstd frames. One decoder reads them all, since an archive may have a
// frame for each file, and a decoder is costly to make. The decoder may call measure from a goroutine
// of its own, but Reader does not touch the input until the decoder has reached the end.
type zstdFrames struct {
	*Reader
	inFrame       bool
	checksumBytes int // at the end of the current frame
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
	const headerBytes = 3
	const rleBlock = 1 // This type stores one byte, and its length says how often to repeat it.
	b, err := z.in.Peek(headerBytes)
	if err != nil {
		return 0, err
	}
	header := int(b[0]) | int(b[1])<<8 | int(b[2])<<16
	length := header >> 3
	if header>>1&3 == rleBlock {
		length = 1
	}
	if header&1 != 0 {
		z.inFrame = false
		length += z.checksumBytes
	}
	return headerBytes + length, nil
}

// measureHeader measures the next frame's header, and checks that its window can be allocated.
func (z *zstdFrames) measureHeader() (int, error) {
	if _, err := z.skipPadding(); err != nil {
		return 0, err
	}
	start, _ := z.in.Peek(zstd.HeaderMaxSize + len(zstdMagic)) // An error will recur at the next read.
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
	z.inFrame = true
	z.checksumBytes = 0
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
		const fixedBytes = 3 // the flags, the block size and the header's checksum
		input.left += fixedBytes + frame.optional(lz4ContentSize, 8) + frame.optional(lz4Dictionary, 4)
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
	const (
		headerBytes      = 4
		uncompressedBit  = 1 << 31
		legacyBlockBytes = 8 << 20
	)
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
	case f.legacy && (header == 0 || header > lz4.CompressBlockBound(legacyBlockBytes)):
		// A legacy frame has no end mark, so it ends at what cannot be a block's length. Other
		// data that looks like one, such as a gzip header, is read as a block and gives an error.
		return 0, nil
	case header == 0:
		f.ended = true
		return headerBytes + f.optional(lz4Checksum, 4), nil
	}
	return headerBytes + header&^uncompressedBit + f.optional(lz4BlockChecksum, 4), nil
}
