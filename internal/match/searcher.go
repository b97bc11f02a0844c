package match

import (
	"bytes"
	"errors"
	"slices"
)

// maxLineBytes bounds the memory that one Searcher takes.
const maxLineBytes = 64 << 20

// errLongLine reports a line that is too long to search.
var errLongLine = errors.New("a line is longer than 64 MiB")

// A Searcher finds the matching lines of one file after another, which it is
// given in pieces. As for GNU grep, a file is binary from the first piece with a
// NUL on, and NULs then end lines too.
type Searcher struct {
	*Pattern
	numbered bool
	found    func(number int64, line []byte, binary bool) (more bool)
	binary   bool
	done     bool
	lines    int64  // before text
	text     []byte // the start of a line, and then the newest piece

	lowered []byte
	next    []int // where each literal is next
}

// Searcher returns a Searcher, for one goroutine. Unless it is numbered, every line's number is 0.
func (p *Pattern) Searcher(numbered bool) *Searcher {
	return &Searcher{Pattern: p, numbered: numbered, next: make([]int, len(p.literals))}
}

// Start begins a file, which may be known to be binary.
func (s *Searcher) Start(binary bool, found func(number int64, line []byte, binary bool) (more bool)) {
	s.found, s.binary, s.done, s.lines, s.text = found, binary, false, 0, s.text[:0]
}

// Room returns the place for the next n bytes of the file. Filled follows.
func (s *Searcher) Room(n int) ([]byte, error) {
	if len(s.text) > maxLineBytes {
		return nil, errLongLine
	}
	s.text = slices.Grow(s.text, n)
	return s.text[len(s.text):][:n], nil
}

// Filled searches n more bytes, and reports whether more are wanted.
func (s *Searcher) Filled(n int) (more bool) {
	start := len(s.text)
	s.text = s.text[:start+n]
	piece := s.text[start:]
	if first := bytes.IndexByte(piece, 0); first >= 0 {
		s.binary = true
		for i, c := range piece[first:] {
			if c == 0 {
				piece[first+i] = '\n'
			}
		}
	}
	if last := bytes.LastIndexByte(piece, '\n'); last >= 0 {
		s.search(s.text[:start+last+1])
		s.text = s.text[:copy(s.text, piece[last+1:])]
	}
	return !s.done
}

// Hole passes over n zeros. Two end a line and make an empty one, as any more would.
func (s *Searcher) Hole(n int64) {
	n = min(n, 2)
	s.text = append(s.text, make([]byte, n)...)[:len(s.text)]
	s.Filled(int(n))
}

// End searches a last line that has no newline.
func (s *Searcher) End() {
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
		if at = end + 1; s.regexp == nil || s.regexp.Match(text[start:end]) {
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
