package match

import (
	"bytes"
	"errors"
	"slices"

	"github.com/osierfs/osier/internal/assert"
)

const (
	// maxLineBytes bounds the memory that one Searcher takes.
	maxLineBytes = 64 << 20
	// grepBlockBytes is how much GNU grep reads, and checks for a NUL, at a time.
	grepBlockBytes = 96 << 10
)

// errLongLine reports a line that is too long to search.
var errLongLine = errors.New("a line is longer than 64 MiB")

// A Searcher finds the matching lines of one file after another. For each file the caller calls Start,
// then Room and Filled for each piece of data and Hole for each hole, and then End.
//
// As for GNU grep, a file is binary from the first block that has a NUL, and from there on NULs end
// lines too.
type Searcher struct {
	*Pattern
	dfa        *dfa // nil if finding a literal proves a match
	blockBytes int  // grepBlockBytes, except in tests
	numbered   bool

	// The state of the current file.
	found     func(number int64, line []byte, binary bool) (more bool)
	binary    bool
	done      bool   // found has asked to stop.
	lines     int64  // how many have been counted
	text      []byte // the start of an unfinished line, and then the bytes that are not yet scanned
	unscanned int    // how many bytes at the end of text are not yet scanned

	// Scratch space for search.
	lowered []byte // the text in lower case
	next    []int  // for each literal, the offset of its next occurrence
}

// Searcher returns a Searcher, for one goroutine. Unless it is numbered, every line's number is 0.
func (p *Pattern) Searcher(numbered bool) *Searcher {
	s := &Searcher{Pattern: p, blockBytes: grepBlockBytes, numbered: numbered, next: make([]int, len(p.literals))}
	if p.nfa != nil {
		s.dfa = newDFA(p.nfa)
	}
	return s
}

// Start begins a file. Set binary if the file is already known to be binary. found is called for each
// matching line, which it must not keep.
func (s *Searcher) Start(binary bool, found func(number int64, line []byte, binary bool) (more bool)) {
	s.found = found
	s.binary = binary
	s.done = false
	s.lines = 0
	s.text = s.text[:0]
	s.unscanned = 0
}

// Room returns a buffer for the next n bytes of the file. The caller fills it and calls Filled.
func (s *Searcher) Room(n int) ([]byte, error) {
	if len(s.text)-s.unscanned > maxLineBytes {
		return nil, errLongLine
	}
	s.text = slices.Grow(s.text, n)
	return s.text[len(s.text):][:n], nil
}

// Filled accepts n bytes that were written to the buffer from Room, searches each block that is now
// complete, and reports whether more of the file is wanted.
func (s *Searcher) Filled(n int) (more bool) {
	s.text = s.text[:len(s.text)+n]
	s.unscanned += n
	for s.unscanned >= s.blockBytes {
		s.scan(s.blockBytes)
	}
	return !s.done
}

// scan searches the lines that end in the next n bytes.
func (s *Searcher) scan(n int) {
	assert.That(n <= s.unscanned && s.unscanned <= len(s.text), "a block lies within the unscanned text")
	start := len(s.text) - s.unscanned
	block := s.text[start : start+n]
	s.unscanned -= n
	if first := bytes.IndexByte(block, 0); first >= 0 {
		s.binary = true
		for i, c := range block[first:] {
			if c == 0 {
				block[first+i] = '\n'
			}
		}
	}
	if last := bytes.LastIndexByte(block, '\n'); last >= 0 {
		end := start + last + 1
		s.search(s.text[:end])
		s.text = s.text[:copy(s.text, s.text[end:])]
	}
}

// Hole passes over n zeros. Two are enough to stand for any number: the first ends a line, and the
// second makes an empty one.
func (s *Searcher) Hole(n int64) {
	n = min(n, 2)
	s.text = slices.Grow(s.text, int(n))
	clear(s.text[len(s.text):][:n])
	s.Filled(int(n))
}

// End searches the last block, and a last line that has no newline.
func (s *Searcher) End() {
	s.scan(s.unscanned)
	if len(s.text) > 0 {
		s.search(append(s.text, '\n'))
	}
}

// search reports the matching lines of text, which ends with a newline.
func (s *Searcher) search(text []byte) {
	sought := text
	if s.lower {
		s.lowered = slices.Grow(s.lowered[:0], len(text))[:len(text)]
		sought = s.lowered
		lowerASCII(sought, text)
	}
	for i := range s.next {
		s.next[i] = -1
	}
	counted := 0
	for at := 0; !s.done; {
		hit := s.candidate(sought, at)
		if hit == len(text) {
			break
		}
		start := at + bytes.LastIndexByte(text[at:hit], '\n') + 1
		end := hit + bytes.IndexByte(text[hit:], '\n')
		at = end + 1
		if s.dfa == nil || s.dfa.match(text[start:end]) {
			s.count(text[counted:at])
			counted = at
			s.done = !s.found(s.lines, text[start:end], s.binary)
		}
	}
	s.count(text[counted:])
}

func (s *Searcher) count(lines []byte) {
	if s.numbered {
		s.lines += int64(bytes.Count(lines, []byte{'\n'}))
	}
}

// candidate is the prefilter. It returns an offset in the first line at or after at that may match, or
// len(text) if there is none.
func (s *Searcher) candidate(text []byte, at int) int {
	if len(s.literals) == 0 {
		return at
	}
	for i, l := range s.literals {
		if s.next[i] < at {
			s.next[i] = l.index(text, at)
		}
	}
	return slices.Min(s.next)
}
