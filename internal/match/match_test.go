package match

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func pick(rng *rand.Rand, n int, parts ...string) (text string) {
	for range n {
		text += parts[rng.IntN(len(parts))]
	}
	return text
}

func randomPattern(rng *rand.Rand, depth int) (pattern string) {
	for range 1 + rng.IntN(3) {
		item := pick(rng, 1, "a", "ab", "Ks", "sk", "é", "bAb", ".", "[ab]", "[^a]", `\b`, "^", "$", `\x{FFFD}`, "(?i:aK)", `\n`,
			`\w`, `[\w-]`, `\B`, "[[:alpha:]]", "[éÉ]", "[s\u017f]", "[\u212a\u017f]")
		if depth > 0 && rng.IntN(3) == 0 {
			item = "(" + randomPattern(rng, depth-1) + pick(rng, 1, "|", "") + randomPattern(rng, depth-1) + ")"
		}
		pattern += item + pick(rng, 1, "", "", "", "", "*", "+", "?", "{2}", "{0,2}")
	}
	return pattern
}

// search feeds text to a Searcher in pieces, and for blocks, of any size.
func search(t *testing.T, p *Pattern, text string, rng *rand.Rand) (lines []string) {
	s := p.Searcher(true)
	s.blockBytes = 1 + rng.IntN(300)
	if s.dfa != nil && rng.IntN(4) == 0 {
		s.dfa.budgetBytes = 500 // It drops its states in the middle of lines, and does without them at times.
	}
	s.Start(false, func(number int64, line []byte, binary bool) bool {
		lines = append(lines, fmt.Sprint(number, binary, ":", string(line)))
		return true
	})
	for text != "" {
		room, err := s.Room(1 + rng.IntN(min(len(text), 200)))
		testkit.Check(t, err)
		text = text[copy(room, text):]
		s.Filled(len(room))
	}
	s.End()
	return lines
}

// regexpLines returns what search should, for a pattern in RE2's syntax.
func regexpLines(pattern string, ignoreCase bool, text string) (lines []string) {
	var alternatives []string
	for line := range strings.SplitSeq(pattern, "\n") {
		alternatives = append(alternatives, "(?:"+line+")")
	}
	pattern = strings.Join(alternatives, "|")
	if ignoreCase {
		pattern = "(?i)" + pattern
	}
	re := regexp.MustCompile(pattern)
	for i, line := range slices.Collect(strings.Lines(text)) {
		if line = strings.TrimSuffix(line, "\n"); re.MatchString(line) {
			lines = append(lines, fmt.Sprint(i+1, false, ":", line))
		}
	}
	return lines
}

func TestRE2PatternsMeanWhatTheyDoToRegexp(t *testing.T) {
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		filtered := 0
		for range 2000 {
			text := pick(rng, rng.IntN(300), "a", "b", "A", "B", "k", "K", "\u212a", "s", "\u017f", "é", "É", "\xff", "1", "\t", " ", "\n", "\n")
			pattern := fmt.Sprintf(pick(rng, 1, "(?:%s)", "(?:%s)", "(?:%s)", `%s\d`, `\pL%s`, `%s.+?`, "(?i)%s", "%s\n\\t", `\A%s\z`, "%s[[:word:]]"), randomPattern(rng, 2))
			o := Options{IgnoreCase: rng.IntN(3) == 0, Bytes: rng.IntN(2) == 0}
			p, err := Compile(pattern, o)
			testkit.Check(t, err)
			if len(p.literals) > 0 {
				filtered++
			}
			if got, want := search(t, p, text, rng), regexpLines(pattern, o.IgnoreCase, text); !slices.Equal(got, want) {
				t.Fatalf("%q with %+v in %q gives %q, want %q", pattern, o, text, got, want)
			}
		}
		if filtered < 700 {
			t.Errorf("only %d patterns had literals", filtered)
		}
	})
}

func TestLiteralIsFoundWhereverItIs(t *testing.T) {
	rng := testkit.Rand(1)
	for range 20_000 {
		text := []byte(pick(rng, 1+rng.IntN(120), "a", "a", "b", "a", "b", "~"))
		from := rng.IntN(len(text))
		needle, start := text[from:min(len(text), from+1+rng.IntN(25))], rng.IntN(len(text)+1)
		want := start + bytes.Index(text[start:], needle)
		if want < start {
			want = len(text)
		}
		if got := newLiteral(needle).index(text, start); got != want {
			t.Fatalf("%q in %q from %d: got %d, want %d", needle, text, start, got, want)
		}
	}
}

func TestLiteralsThatAreFound(t *testing.T) {
	for pattern, want := range map[string]string{
		`O_TMP[A-Z]+`: "O_TMP", `(TODO|FIXME):?\s`: "TODO FIXME", `(?i)Struct Page`: "struct page ſ", `^#include <.*\.h>`: "#include <", `\w+`: "",
		`\<été\>`: "été", `x{,2}[ab]`: "a b",
	} {
		p, err := Compile(pattern, Options{})
		testkit.Check(t, err)
		var got [][]byte
		for _, l := range p.literals {
			got = append(got, l.text)
		}
		if got := string(bytes.Join(got, []byte(" "))); got != want {
			t.Errorf("%q has the literals %q, want %q", pattern, got, want)
		}
	}
}

func TestTextThatIsNotUTF8CanBeSought(t *testing.T) {
	p, err := Compile("A\xff", Options{Fixed: true, IgnoreCase: true})
	testkit.Check(t, err)
	if got := search(t, p, strings.Repeat("\xff", 500)+"\nba\xff\nA\xfe", testkit.Rand(1)); !slices.Equal(got, []string{"2 false:ba\xff"}) {
		t.Errorf("got %q", got)
	}
}

// The daemon compiles whatever pattern it is sent, and Go cannot recover from a stack overflow.
func TestDeeplyNestedPatternsDoNotOverflowTheStack(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat("(", depth) + "a" + strings.Repeat(")", depth) }
	if _, err := Compile(nested(2<<20), Options{}); !errors.Is(err, errTooLong) {
		t.Errorf("a pattern of 4 MiB gives %v", err)
	}
	if _, err := Compile(strings.Repeat("(", maxPatternBytes), Options{}); err == nil || errors.Is(err, errTooLong) {
		t.Errorf("the deepest pattern that is parsed gives %v", err)
	}
	_, err := Compile(nested(maxPatternBytes/2-1), Options{})
	testkit.Check(t, err)
}

func TestPatternWithTooManyStatesIsSimulated(t *testing.T) {
	rng := testkit.Rand(1)
	p, err := Compile("a.{30}b{9}$", Options{})
	testkit.Check(t, err)
	d, re := newDFA(p.nfa), regexp.MustCompile("a.{30}b{9}$")
	for range 2000 {
		line := []byte(pick(rng, 80, "a", "b"))
		if got := d.match(line); got != re.Match(line) {
			t.Fatalf("%s matches: %t", line, got)
		}
	}
	if d.simulateBytes <= 0 || d.cachedBytes > dfaCacheBytes {
		t.Errorf("it keeps %d bytes of states, and will simulate for %d", d.cachedBytes, d.simulateBytes)
	}
}
