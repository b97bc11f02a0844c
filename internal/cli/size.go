package cli

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A Size is a number of bytes, as a flag and in text. Every unit is a power of
// 1024, however it is spelt.
type Size int64

// unitPrefixes are the letters for 1024, 1024² and so on.
var unitPrefixes = []string{"K", "M", "G", "T", "P"}

// sizeLimit is the least size that is refused. It is well within an int64.
const sizeLimit = 1 << 62

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	number := strings.TrimSuffix(strings.ToUpper(text), "B")
	scale := 1.0
	for i, prefix := range unitPrefixes {
		withoutI := strings.Replace(number, prefix+"I", prefix, 1) // "GiB" is the same as "GB".
		if rest, ok := strings.CutSuffix(withoutI, prefix); ok {
			number = rest
			scale = math.Pow(1024, float64(i+1))
			break
		}
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	n *= scale
	if err != nil || math.IsNaN(n) || n < 0 || n >= sizeLimit {
		return errors.New("write a size as in 512M, 1GiB or 2g")
	}
	*s = Size(n)
	return nil
}

// Type implements pflag.Value.
func (*Size) Type() string { return "size" }

func (s Size) String() string {
	n := float64(s)
	unit := "B"
	for _, prefix := range unitPrefixes {
		if n < 1024 {
			break
		}
		n /= 1024
		unit = prefix + "iB"
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", n), ".0") + " " + unit
}
