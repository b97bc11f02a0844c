package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/engine"
)

// StoreFlags gives a command that serves a store the flags for its settings.
func StoreFlags(cmd *cobra.Command, s *engine.Settings) {
	s.CacheBytes = engine.DefaultCacheBytes
	flags, cache, limit := cmd.Flags(), (*Size)(&s.CacheBytes), (*Size)(&s.CapBytes)
	flags.BoolVar(&s.ReadOnly, "read-only", false, "refuse every change, and leave the store as it is")
	flags.Var(limit, "size", "the most that the store may take of the host's disk (default no limit)")
	flags.Lookup("size").DefValue = ""
	flags.BoolVar(&s.Salvage, "salvage", false, "open a damaged store, without any changes that its log has lost")
	flags.Var(cache, "cache-size", "memory for cached parts of the store, as in 512M, 1GiB or 2g")
	flags.StringVar(&s.Compression, "compression", "fast", "for new data: none, fast or zstd")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case *cache < engine.MinCacheBytes:
			return fmt.Errorf("--cache-size is %v, and must be at least %v", cache, Size(engine.MinCacheBytes))
		case flags.Changed("size") && *limit < engine.MinCapBytes:
			return fmt.Errorf("--size is %v, and must be at least %v", limit, Size(engine.MinCapBytes))
		}
		return nil
	}
}
