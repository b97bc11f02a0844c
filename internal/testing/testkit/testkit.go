// Package testkit holds the little that the tests of several packages share.
package testkit

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

// Check fails the test at once if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantError fails the test unless err is or wraps want, which may be nil. Any goroutine may call it.
func WantError[L int | string](t testing.TB, label L, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%v: got %v, want %v", label, err, want)
	}
}

// CannotTest skips a test that this machine cannot run. In CI everything must run.
func CannotTest(t *testing.T, reason error) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// NeedRoot is CannotTest unless this is root.
func NeedRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		CannotTest(t, errors.New("this test needs root"))
	}
}

// NeedTools is CannotTest unless some programs are on PATH.
func NeedTools(t *testing.T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			CannotTest(t, err)
		}
	}
}

// Bulky marks a test that is slow for its data, in code that quicker tests run too. -short skips it.
func Bulky(t *testing.T) {
	if testing.Short() {
		t.Skip("it handles much data")
	}
}

// Scaled returns n, or under -short a fifth of it.
func Scaled(n int) int {
	if testing.Short() {
		return n / 5
	}
	return n
}

// Seeds runs test as a subtest for each of n seeds, or under -short for one.
// OSIER_SEEDS=7 replays a seed instead, and OSIER_SEEDS=100-200 tries a range.
func Seeds(t *testing.T, n int, test func(t *testing.T, rng *rand.Rand)) {
	seeds := 0
	SeedsUntil(t, func() bool {
		seeds++
		return seeds >= n
	}, test)
}

// SeedsUntil is Seeds for as many seeds as it takes, and stops at the first that fails.
func SeedsUntil(t *testing.T, enough func() bool, test func(t *testing.T, rng *rand.Rand)) {
	seed := 1
	if chosen := os.Getenv("OSIER_SEEDS"); chosen != "" {
		from, to, _ := strings.Cut(chosen, "-")
		first, err := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(cmp.Or(to, from))
		Check(t, errors.Join(err, lastErr))
		seed, enough = first, func() bool { return seed >= last }
	} else if testing.Short() {
		enough = func() bool { return true }
	}
	for t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, Rand(seed)) }) && !enough() {
		seed++
	}
}

// Rand returns a generator with a fixed seed.
func Rand(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

// Noise returns n bytes that do not compress.
func Noise(rng *rand.Rand, n int) []byte {
	var seed [32]byte
	for i := range seed {
		seed[i] = byte(rng.Uint32())
	}
	b := make([]byte, n)
	_, _ = rand.NewChaCha8(seed).Read(b) // It never fails.
	return b
}

// Data returns n bytes that are as likely to compress as not.
func Data(rng *rand.Rand, n int) []byte {
	if rng.IntN(2) == 0 {
		return Noise(rng, n)
	}
	b := make([]byte, n)
	for filled := copy(b, Noise(rng, min(n, 23))); filled < n; {
		filled += copy(b[filled:], b[:filled])
	}
	return b
}

// LogPadding is what any one write to the log may take besides its records, if it starts a page.
const LogPadding = 4 << 10

// AtMost fails the test if a count is over its limit, and logs it either way.
func AtMost[N int | int64 | float64](t testing.TB, what string, got, limit N) {
	t.Helper()
	if got > limit {
		t.Errorf("%s: %v, want at most %v", what, got, limit)
	} else {
		t.Logf("%s: %v (limit %v)", what, got, limit)
	}
}
