package match

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// gnuLines returns what search should, or false if GNU grep refuses the pattern or hangs on it.
func gnuLines(t *testing.T, pattern string, o Options, text string) (lines []string, ok bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	syntax := "-E"
	if o.Fixed {
		syntax = "-F"
	}
	cmd := exec.CommandContext(ctx, "grep", "-an", syntax, "-e", pattern)
	if o.IgnoreCase {
		cmd.Args = append(cmd.Args, "-i")
	}
	cmd.Env = []string{"LC_ALL=C.UTF-8"}
	if o.Bytes {
		cmd.Env = []string{"LC_ALL=C"}
	}
	cmd.Stdin = strings.NewReader(text)
	out, err := cmd.Output()
	if exit, exited := errors.AsType[*exec.ExitError](err); exited {
		return nil, exit.ExitCode() == 1
	}
	testkit.Check(t, err)
	for line := range strings.Lines(string(out)) {
		number, line, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ":")
		lines = append(lines, number+" false:"+line)
	}
	return lines, true
}

func needGNUGrep(t *testing.T) {
	t.Helper()
	testkit.NeedTools(t, "grep")
	version, _ := exec.CommandContext(t.Context(), "grep", "--version").Output() // Another grep may not know the flag.
	if !bytes.Contains(version, []byte("GNU grep")) {
		testkit.CannotTest(t, errors.New("grep is not GNU's"))
	}
	if lines, _ := gnuLines(t, "^.$", Options{}, "é"); lines == nil {
		testkit.CannotTest(t, errors.New("the locale C.UTF-8 is missing"))
	}
}

func randomBracket(rng *rand.Rand) string {
	return "[" + pick(rng, 1, "", "", "^") + pick(rng, 1, "", "", "", "]", "-") + pick(rng, 1+rng.IntN(2),
		"a", "B", "é", "_", "i", "s", ".", "^", "[", ":", `\\`, `\`, "a-k", "A-Z", "0-9", " -~", "!--", "[.a.]", "[.-.]", "[=a=]",
		"[:alpha:]", "[:upper:]", "[:lower:]", "[:digit:]", "[:alnum:]", "[:space:]", "[:punct:]", "[:print:]") + pick(rng, 1, "", "", "", "-") + "]"
}

// randomERE keeps anchors out of what is repeated, since glibc loses track of them there.
// It gives a group only one operator, since glibc can hang on more.
func randomERE(rng *rand.Rand, depth int, anchors bool) (pattern string) {
	for range 1 + rng.IntN(3) {
		repeat := ""
		if rng.IntN(3) == 0 {
			repeat = pick(rng, 1, "*", "+", "?", "{2}", "{,2}", "{1,}", "{1,2}", "{,}", "{0}", "{01}", "**", "*?", "?+", "{1}{2}")
		}
		switch kind := rng.IntN(10); {
		case kind < 2 && anchors:
			pattern += pick(rng, 1, "^", "$", `\<`, `\>`, `\b`, `\B`)
		case kind < 4:
			pattern += randomBracket(rng) + repeat
		case kind < 6 && depth > 0:
			if repeat != "" {
				repeat = pick(rng, 1, "*", "+", "?", "{2}", "{,2}")
			}
			inner := func() string { return randomERE(rng, depth-1, anchors && repeat == "") }
			pattern += "(" + inner() + pick(rng, 1, "|", "|", "") + inner() + ")" + repeat
		default:
			pattern += pick(rng, 1, "a", "ab", "k", "S", "i", "é", "É", "ß", "σ", " ", "-", ".", `\.`, `\\`, `\-`, `\é`, `\w`, `\W`, `\s`, `\S`, "a{", "}", "]") + repeat
		}
	}
	return pattern
}

// selfContradictory finds an operator with no character before it. GNU grep has two matchers,
// which read some of those differently; the C locale shows the reading of the main one.
var selfContradictory = regexp.MustCompile(`(^|[\n(|])[*+?]*\{|(\^|\$|\\[<>bB])[*+?{]`)

// randomSearch returns a pattern that is well formed, or a jumble of syntax, or plain text.
func randomSearch(rng *rand.Rand) (string, Options) {
	o := Options{IgnoreCase: rng.IntN(3) == 0, Bytes: rng.IntN(3) == 0}
	switch rng.IntN(8) {
	case 0:
		o.Fixed = rng.IntN(3) > 0
		text := pick(rng, rng.IntN(4), "a", "k", "S", "i", "é", "É", "ς", ".", `\`, "\n", "\xe9")
		// In a pattern that is not UTF-8 only ASCII is folded, so S does not find ſ as it does for grep.
		o.IgnoreCase = o.IgnoreCase && (o.Bytes || utf8.ValidString(text))
		return text, o
	case 1, 2:
		jumble := pick(rng, 1+rng.IntN(6), "a", "b", "1", ",", "-", ".", ":", "*", "+", "?", "{", "}", "{1}", "(", ")", "[", "]", "|", "^", "$", `\`, `\<`, `\w`, "\n")
		o.Bytes = o.Bytes || selfContradictory.MatchString(jumble)
		return jumble, o
	}
	return randomERE(rng, 2, true), o
}

// randomLines keeps bytes that are not UTF-8 apart from letters whose upper
// case is shorter, since with -i glibc misses matches in a line that has both.
func randomLines(rng *rand.Rand) (text string) {
	usual := []string{"a", "a", "b", "ab", "A", "B", "k", "K", "\u212a", "s", "S", "i", "I", "İ", "é", "é", "É", "ß", "ẞ", "σ", "ς", "Σ",
		"語", "٣", "1", "_", " ", " ", "\t", "\r", "\u00a0", "\u2003", "€", `\`, "-", ".", ",", ":", "*", "{", "}", "(", ")", "[", "]", "^"}
	for range 30 {
		for _, odd := range [][]string{{"ſ", "ı"}, {"\xe9", "\xd7", "\xff", "\xe8\xaa"}} {
			text += pick(rng, rng.IntN(7), slices.Concat(usual, odd, odd)...) + "\n"
		}
	}
	return text
}

// About one seed in fifty meets a fault of glibc's with anchors in groups, so judge a new seed's failure by the pattern.
func TestLinesAreGNUGreps(t *testing.T) {
	needGNUGrep(t)
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		rounds, compared := testkit.Scaled(600), 0
		for range rounds {
			pattern, o := randomSearch(rng)
			text := randomLines(rng)
			p, err := Compile(pattern, o)
			if err != nil {
				continue
			}
			want, ok := gnuLines(t, pattern, o, text)
			if _, err := (&ereParser{Options: o}).parse(strings.Split(pattern, "\n")); err != nil {
				want = regexpLines(pattern, o.IgnoreCase, text)
			} else if ok {
				compared++
			} else {
				continue
			}
			if got := search(t, p, text, rng); !slices.Equal(got, want) {
				t.Errorf("%q with %+v also gives %q, and lacks %q", pattern, o, without(got, want), without(want, got))
			}
		}
		if compared < rounds*2/3 {
			t.Errorf("only %d of %d patterns were compared with grep", compared, rounds)
		}
	})
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

func wantGNULines(t *testing.T, pattern string, o Options, text string) {
	t.Helper()
	p, err := Compile(pattern, o)
	testkit.Check(t, err)
	want, ok := gnuLines(t, pattern, o, text)
	if got := search(t, p, text, testkit.Rand(1)); !ok || !slices.Equal(got, want) {
		t.Errorf("%q with %+v also gives %+q, and lacks %+q; grep accepts it: %t", pattern, o, without(got, want), without(want, got), ok)
	}
}

// The random test passes over what is refused, so these must not be.
func TestGrepsSyntaxIsAccepted(t *testing.T) {
	needGNUGrep(t)
	const text = "a foo b\nfood\nfd\nun été chaud\nétés\nmañana\nÉTÉ\nc++\nx.h\na\\b\na]\nf(x)\n{1\n-\n\n\xe9t\xe9\n"
	for _, pattern := range []string{
		`\<foo\>`, `\bété\b`, `t\B`, `^\w+$`, `^\W$`, `^\S+\s\S`, `^[[:alpha:]]+$`, `[[:upper:]]`, `fo{,2}d`, `fo{,}d`, `fo{02}d`, `o{1}{2}`, `f.*?d`, `a{1001}|x`,
		`[\]`, `[/\]b`, `[\\]`, `[\\\.]`, `[]a]$`, `[[.-.]]`, `^.t.$`, `*.h`, `c++`, `x)`, `{1`, `a|`, `()`, `^*c`, "fd\nchaud", "fd\n", "\xe9t",
	} {
		for _, o := range []Options{{}, {Bytes: true}, {IgnoreCase: true}, {Bytes: true, IgnoreCase: true}} {
			wantGNULines(t, pattern, o, text)
		}
	}
	wantGNULines(t, "^a[A-z]", Options{Bytes: true, IgnoreCase: true}, text)
	wantGNULines(t, "[[=a=]]", Options{Bytes: true}, text)
	wantGNULines(t, "^[\xe0-\xff].\xe9", Options{Bytes: true}, text)
}

func TestClassesAndCasesAreGNUGreps(t *testing.T) {
	needGNUGrep(t)
	// Grep's tables may be from another version of Unicode. These blocks have long been as they are.
	var text strings.Builder
	for _, r := range []charRange{{1, '\t'}, {'\v', 0x24f}, {0x391, 0x3a1}, {0x3a3, 0x4ff}, {0x660, 0x669}, {0x905, 0x94d}, {0x1e00, 0x1eff},
		{0x2000, 0x2064}, {0x2100, 0x2182}, {0x24b6, 0x24e9}, {0x3000, 0x3020}, {0xe000, 0xe000}, {0xfffd, 0xffff}, {0x1f600, 0x1f600}} {
		for c := r.low; c <= r.high; c++ {
			fmt.Fprintf(&text, "%c\n", c)
		}
	}
	for name := range classes {
		for _, o := range []Options{{}, {Bytes: true}, {IgnoreCase: true}} {
			wantGNULines(t, "[[:"+name+":]]", o, text.String())
		}
	}
	for _, c := range "iIıİkK\u212asſßẞσςΣµμåÅ\u212bǅθϑϴω\u2126ⅷⓐ" {
		wantGNULines(t, string(c), Options{IgnoreCase: true}, text.String())
		wantGNULines(t, "[^"+string(unicode.ToLower(c))+"]", Options{IgnoreCase: true}, text.String())
	}
}

func TestRefusalsNameTheConstruct(t *testing.T) {
	for pattern, want := range map[string]string{
		`(a)\1`: "`\\1` in the pattern: back-references", `(a)\12`: "back-references", `x[\w-]`: "`[\\w-]`", `[a\]]`: "backslash in brackets", `[\.]`: "(?:",
		`[[=e=]]`: "`[=e=]`", `[[.space.]]`: "`[.space.]`", `[:space:]`: "[[:space:]]", `[[:nope:]]`: "[:nope:]", `[z-a]`: "`z-a`", `[A-z]`: "`A-z`",
		`a{3}?`: "`{3}?`", `a{2,1}`: "`{2,1}`", `a{32768}`: "at most 32767", `{1}a`: "nothing to repeat", `(*)`: "nothing to repeat",
		`don\'t`: "`\\'`", `\<\d+`: "`\\<`", `(?i)a{,2}`: "`{,2}`", `\y`: "`\\y`", `(?=a)`: "(?=", `a\`: "backslash", `[a`: "missing closing ]", "(a\nb)": "missing closing )",
		"\xe9+": "LC_ALL=C", "é\xe9": "LC_ALL=C", `((a{999}){999}){999}`: "too large", `(){32767}{32767}{32767}`: "too large", "(" + strings.Repeat("(a)", 30_000): "...`",
	} {
		if _, err := Compile(pattern, Options{IgnoreCase: true}); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 200 {
			t.Errorf("%.50q gives %v, want a short error with %q", pattern, err, want)
		}
	}
}

// Grep refuses these, or gives no meaning to some of their syntax.
func TestRE2SyntaxIsAccepted(t *testing.T) {
	const text = "d\n1\né1\nA\tb\ninterface{}\n\"\"\n\"a\"\n<x>\n-\nü\n"
	for _, pattern := range []string{
		`\d`, `^\D$`, `(?i)a`, `^\pL$`, `\x41\t`, `\101`, `".+?"`, `^.{2,}?$`, `(?:[\w-])`, `[^\w]\d`, `(?P<n>d)`, `[[:^ascii:]]`, `[a-c-e]`,
		`\Q\<\E|d`, `[\<]\S\x3e`, `interface{}`, `[à-ÿ]`,
	} {
		p, err := Compile(pattern, Options{})
		testkit.Check(t, err)
		if got, want := search(t, p, text, testkit.Rand(1)), regexpLines(pattern, false, text); want == nil || !slices.Equal(got, want) {
			t.Errorf("%q gives %q, want %q", pattern, got, want)
		}
	}
}
