package cli

import "testing"

func TestSizes(t *testing.T) {
	for text, want := range map[string]Size{
		"512M": 512 << 20, "1GiB": 1 << 30, "2g": 2 << 30, "1.5 kB": 1536, "4096": 4096, "7B": 7,
		"": -1, "M": -1, "-1G": -1, "1X": -1, "1iB": -1, "nan": -1, "inf": -1, "9999999P": -1, "1GG": -1,
	} {
		got := Size(-1)
		if err := got.Set(text); got != want || (err != nil) != (want < 0) {
			t.Errorf("%q reads as %d (%v), want %d", text, got, err, want)
		}
	}
	for n, want := range map[Size]string{0: "0 B", 1536: "1.5 KiB", 256 << 20: "256 MiB"} {
		if n.String() != want {
			t.Errorf("%d prints as %q, want %q", n, n, want)
		}
	}
}
