package query_test

import (
	"context"
	"errors"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/testing/vfskit"
)

func TestQueriesStopWhenTheyAreTold(t *testing.T) {
	f := vfskit.New(t, vfskit.SmallOptions())
	f.Populate("a", 10, 100)
	f.Populate("b", 10, 1)
	f.Quiesce()
	a, b := f.Handle("a"), f.Handle("b")
	for name, query := range map[string]func(ctx context.Context, found func() error) error{
		"find": func(ctx context.Context, found func() error) error {
			return query.Find(ctx, a, func([]byte) bool { return true }, func([]byte) error { return found() })
		},
		"grep": func(ctx context.Context, found func() error) error {
			return query.Grep(ctx, a, query.GrepOptions{}, func(query.Match) error { return found() })
		},
		"diff": func(ctx context.Context, found func() error) error {
			return query.Diff(ctx, f.Volume, a, b, func(query.Difference) error { return found() })
		},
	} {
		calls := 0
		err := query(t.Context(), func() error {
			calls++
			return syscall.EPIPE
		})
		if !errors.Is(err, syscall.EPIPE) || calls > 32 {
			t.Errorf("%s went on for %d results, and gave %v", name, calls, err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := query(ctx, func() error { return errors.New("it went on") }); !errors.Is(err, context.Canceled) {
			t.Errorf("%s gave %v", name, err)
		}
	}
	f.WantSound()
}
