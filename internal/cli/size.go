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

const units = "KMGTP"

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	number := strings.TrimSuffix(strings.ToUpper(text), "B")
	scale := 1.0
	for i, unit := range strings.Split(units, "") {
		if rest, ok := strings.CutSuffix(strings.Replace(number, unit+"I", unit, 1), unit); ok {
			number, scale = rest, math.Pow(1024, float64(i+1))
			break
		}
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	n *= scale
	if err != nil || math.IsNaN(n) || n < 0 || n >= 1<<62 {
		return errors.New("write a size as in 512M, 1GiB or 2g")
	}
	*s = Size(n)
	return nil
}

// Type implements pflag.Value.
func (*Size) Type() string { return "size" }

func (s Size) String() string {
	n, unit := float64(s), "B"
	for i := 0; n >= 1024 && i < len(units); i++ {
		n, unit = n/1024, units[i:i+1]+"iB"
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", n), ".0") + " " + unit
}
