package tarball

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
)

var errSparseMap = errors.New("its list of holes is malformed")

// A sparseMap collects the regions of a sparse file that have data. Archives store it in these forms:
//
//	old GNU, star  pairs of offset and length in the header, and in blocks that follow it
//	pax 0.0        a record for each offset, and one for each length
//	pax 0.1        one record, with all pairs between commas
//	pax 1.0        at the start of the data: the count and then the pairs, a number on each line
//	sparseRecord   our own
type sparseMap struct {
	regions     []Region // without empty ones
	found       bool     // A pax record has given a map, even if an empty one.
	end         int64    // of the latest region
	storedBytes int64    // the total of the regions
	realSize    int64    // the file's size, if the map's form includes that
	offset      int64    // in pax 0.0, the offset whose length comes in the next record
}

// add appends a region, which must not start before the end of the previous one.
func (s *sparseMap) add(start, length int64) error {
	switch {
	case start < s.end || length < 0 || start+length < start:
		return errSparseMap
	case len(s.regions) == maxRegions && length > 0:
		return fmt.Errorf("a sparse file has more than %d regions of data", maxRegions)
	case length > 0:
		s.regions = append(s.regions, Region{start, start + length})
	}
	s.end = start + length
	s.storedBytes += length
	return nil
}

// readPair reads two numbers, each of which ends with a delimiter.
func readPair(data *section, delimiter byte) (first, second int64, err error) {
	if first, err = data.readDecimal(delimiter); err != nil {
		return 0, 0, err
	}
	second, err = data.readDecimal(delimiter)
	return first, second, err
}

// readRecord reads one of the pax records that hold a map, or a part of one.
func (s *sparseMap) readRecord(key string, value *section) (err error) {
	s.found = true
	switch key {
	case "GNU.sparse.offset":
		s.offset, err = value.readDecimal(',')
		return err
	case "GNU.sparse.numbytes":
		length, err := value.readDecimal(',')
		if err != nil {
			return err
		}
		return s.add(s.offset, length)
	case sparseRecord:
		if s.realSize, err = value.readDecimal(','); err != nil {
			return err
		}
	}
	for value.left > 0 {
		start, length, err := readPair(value, ',')
		if err != nil {
			return err
		}
		if key == sparseRecord {
			length -= start // Our own record has ends in place of lengths.
		}
		if err := s.add(start, length); err != nil {
			return err
		}
	}
	return nil
}

// readFromData reads a map in the form of pax 1.0, which is padded to whole blocks.
func (s *sparseMap) readFromData(data *section) error {
	before := data.left
	count, err := data.readDecimal('\n')
	if err != nil {
		return err
	}
	for range count {
		start, length, err := readPair(data, '\n')
		if err != nil {
			return err
		}
		if err := s.add(start, length); err != nil {
			return err
		}
	}
	return data.skip(padding(before - data.left))
}

// A mapLayout says where a block keeps its part of a sparse map.
type mapLayout struct {
	start      int // of the first pair of offset and length
	pairs      int
	moreOffset int // of the flag that says that another block follows
}

var (
	gnuMapLayout       = mapLayout{start: 386, pairs: 4, moreOffset: 482}
	starMapLayout      = mapLayout{start: 356, pairs: 4, moreOffset: 355}
	continuedMapLayout = mapLayout{start: 0, pairs: 21, moreOffset: 504}

	gnuRealSizeField  = field{483, 495}
	starRealSizeField = field{452, 464}
)

// readFromBlocks reads a map in old GNU's or star's form: in the header and in blocks after it.
func (r *reader) readFromBlocks(s *sparseMap) error {
	const numberBytes = 12
	b := r.header
	layout, realSizeField := gnuMapLayout, gnuRealSizeField
	if !b.isGNU() {
		layout, realSizeField = starMapLayout, starRealSizeField
		if b[prefixField.start] != 0 || b[layout.start+10] == 0 {
			// Later versions of star keep this space for the prefix, and start the map in the next block.
			layout.pairs = 0
			b[layout.moreOffset] = 1
		}
	}
	s.realSize, _ = b.number(realSizeField) // A pax record may have it instead.
	for {
		for i := range layout.pairs {
			at := layout.start + 2*numberBytes*i
			if b[at+numberBytes] == 0 {
				break
			}
			start, isStart := b.number(field{at, at + numberBytes})
			length, isLength := b.number(field{at + numberBytes, at + 2*numberBytes})
			if !isStart || !isLength {
				return errSparseMap
			}
			if err := s.add(start, length); err != nil {
				return err
			}
		}
		if b[layout.moreOffset] == 0 {
			return nil
		}
		if err := r.readBlock(&b); err != nil {
			return err
		}
		layout = continuedMapLayout
	}
}

// readRegions sets a regular file's size and regions, from its sparse map if it has one. Afterwards
// only the regions' data is left to read.
func (r *reader) readRegions(m *Member, ext *extension) (err error) {
	s := &ext.sparse
	major, minor := ext.records["GNU.sparse.major"], ext.records["GNU.sparse.minor"]
	realSize := cmp.Or(ext.records["GNU.sparse.realsize"], ext.records["GNU.sparse.size"])
	switch {
	case r.header[typeOffset] == typeGNUSparse:
		realSize = cmp.Or(realSize, ext.records["SCHILY.realsize"])
		err = r.readFromBlocks(s)
	case major == "1" && minor == "0":
		err = s.readFromData(&r.data)
	case major != "" && major != "0":
		return fmt.Errorf("its sparse format %s is not supported", Quote(major+"."+minor))
	case !s.found && realSize == "":
		m.Size, m.Regions = r.data.left, []Region{{0, r.data.left}}
		return nil
	}
	if err != nil {
		return err
	}
	if realSize != "" {
		s.realSize, err = strconv.ParseInt(realSize, 10, 64)
	}
	if err != nil || s.end > s.realSize || s.storedBytes != r.data.left {
		return errSparseMap
	}
	m.Size, m.Regions = s.realSize, s.regions
	return nil
}

// AlignRegions widens a file's regions so that each starts at a multiple of align, and merges those
// that then meet. m.Data then yields zeros for the bytes that were added.
func (m *Member) AlignRegions(align int64) {
	if !slices.ContainsFunc(m.Regions, func(r Region) bool { return r.Start%align != 0 }) {
		return
	}
	var aligned []Region
	for _, r := range m.Regions {
		aligned = appendRegion(aligned, Region{r.Start - r.Start%align, r.End}, 0)
	}
	m.Data = &zeroFiller{data: m.Data, left: m.Regions, align: align}
	m.Regions = aligned
}

// appendRegion appends a region, or merges it with the last one if at most gap bytes lie between them.
func appendRegion(regions []Region, r Region, gap int64) []Region {
	if last := len(regions) - 1; last >= 0 && r.Start-regions[last].End <= gap {
		regions[last].End = r.End
		return regions
	}
	return append(regions, r)
}

// A zeroFiller reads the data of aligned regions, given the data of the original ones.
type zeroFiller struct {
	data   io.Reader
	left   []Region // the original regions that are not yet read to their end
	align  int64
	offset int64 // in the file
}

func (z *zeroFiller) Read(p []byte) (n int, err error) {
	if len(z.left) == 0 {
		return 0, io.EOF
	}
	next := z.left[0]
	z.offset = max(z.offset, next.Start-next.Start%z.align)
	if z.offset < next.Start {
		n = int(min(int64(len(p)), next.Start-z.offset))
		clear(p[:n])
	} else {
		n, err = z.data.Read(p[:min(int64(len(p)), next.End-z.offset)])
	}
	z.offset += int64(n)
	if z.offset == next.End {
		z.left = z.left[1:]
	}
	return n, err
}
