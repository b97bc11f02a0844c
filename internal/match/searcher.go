package match

import (
	"bytes"
	"errors"
	"slices"
)

const (
	// maxLineBytes bounds the memory that one Searcher takes.
	maxLineBytes = 64 << 20
	// grepBlockBytes is how much GNU grep reads, and looks through for a NUL, at a time.
	grepBlockBytes = 96 << 10
)

// errLongLine reports a line that is too long to search.
var errLongLine = errors.New("a line is longer than 64 MiB")

// A Searcher finds the matching lines of one file after another, which it is
// given in pieces. As for GNU grep, a file is binary from the first block with a
// NUL on, and NULs then end lines too.
type Searcher struct {
	*Pattern
	dfa        *dfa // nil if a literal is all that it takes
	blockBytes int
	numbered   bool
	found      func(number int64, line []byte, binary bool) (more bool)
	binary     bool
	done       bool
	lines      int64  // before text
	text       []byte // the start of a line, and then what has not been scanned
	unscanned  int    // the bytes at the end of text that no block has covered

	lowered []byte
	next    []int // where each literal is next
}

// Searcher returns a Searcher, for one goroutine. Unless it is numbered, every line's number is 0.
func (p *Pattern) Searcher(numbered bool) *Searcher {
	s := &Searcher{Pattern: p, blockBytes: grepBlockBytes, numbered: numbered, next: make([]int, len(p.literals))}
	if p.nfa != nil {
		s.dfa = newDFA(p.nfa)
	}
	return s
}

// Start begins a file, which may be known to be binary.
func (s *Searcher) Start(binary bool, found func(number int64, line []byte, binary bool) (more bool)) {
	s.found, s.binary, s.done, s.lines, s.text, s.unscanned = found, binary, false, 0, s.text[:0], 0
}

// Room returns the place for the next n bytes of the file. Filled follows.
func (s *Searcher) Room(n int) ([]byte, error) {
	if len(s.text)-s.unscanned > maxLineBytes {
		return nil, errLongLine
	}
	s.text = slices.Grow(s.text, n)
	return s.text[len(s.text):][:n], nil
}

// Filled takes n more bytes, and reports whether more are wanted.
func (s *Searcher) Filled(n int) (more bool) {
	s.text, s.unscanned = s.text[:len(s.text)+n], s.unscanned+n
	for s.unscanned >= s.blockBytes {
		s.scan(s.blockBytes)
	}
	return !s.done
}

// scan searches the lines that end in the next n bytes.
func (s *Searcher) scan(n int) {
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

// Hole passes over n zeros. Two end a line and make an empty one, as any more would.
func (s *Searcher) Hole(n int64) {
	n = min(n, 2)
	s.text = append(s.text, make([]byte, n)...)[:len(s.text)]
	s.Filled(int(n))
}

// End searches the last block, and a last line that has no newline.
func (s *Searcher) End() {
	s.scan(s.unscanned)
	if len(s.text) > 0 {
		s.search(append(s.text, '\n'))
	}
}

// search goes through lines that each end in a newline.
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
		start, end := at+bytes.LastIndexByte(text[at:hit], '\n')+1, hit+bytes.IndexByte(text[hit:], '\n')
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

// candidate returns a place in the first line from at on that may match, or the length of text.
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
