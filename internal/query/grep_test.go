package query_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
)

func TestGrepKeepsEachFilesLinesTogether(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	files, lines := 12, testkit.Scaled(90_000)
	var text []byte
	for i := range lines {
		text = fmt.Appendf(text, "line %d of many\n", i+1)
	}
	for i := range files {
		f.WriteFile(fmt.Sprint(i), bytes.TrimSpace(text))
	}
	var last query.Match
	count := 0
	testkit.Check(t, query.Grep(t.Context(), f.Root(), query.GrepOptions{Pattern: `[05] of`, Numbered: true}, func(m query.Match) error {
		next := m.Number == last.Number+5 && bytes.Equal(m.Path, last.Path) || m.Number == 5 && int(last.Number)%lines == 0
		count, last = count+1, m
		if !next || string(m.Line) != fmt.Sprintf("line %d of many", m.Number) {
			return fmt.Errorf("match %d is %s:%d:%s", count, m.Path, m.Number, m.Line)
		}
		return nil
	}))
	if count != files*lines/5 {
		t.Errorf("%d matches", count)
	}
}

func TestGrepGoesOnPastDamage(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, vfskit.RealOptions())
	f.WriteFile("a", append(testkit.Noise(testkit.Rand(1), 100_000), "needle"...))
	f.WriteFile("b", []byte("a needle\n"))
	f.Reopen()
	vfskit.Overwrite(t, disk, "osier.slots-64k", 0, []byte("damage"))
	var got []string
	testkit.Check(t, query.Grep(t.Context(), f.Root(), query.GrepOptions{Pattern: "needle"}, func(m query.Match) error {
		got = append(got, fmt.Sprint(string(m.Path), " ", errors.Is(m.Err, device.ErrDamaged)))
		return nil
	}))
	f.WantSameLines("grep", got, []string{"a true", "b false"})
}
