// Package storeflags has the flags that all programs which serve a store share. It is apart
// from package cli because it imports the engine.
package storeflags

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/engine"
)

// Add gives a command the flags that fill in s. It sets the command's PreRunE to check them.
func Add(cmd *cobra.Command, s *engine.Settings) {
	s.CacheBytes = engine.DefaultCacheBytes
	flags := cmd.Flags()
	cache := (*cli.Size)(&s.CacheBytes)
	limit := (*cli.Size)(&s.CapBytes)
	flags.BoolVar(&s.ReadOnly, "read-only", false, "refuse every change, and leave the store as it is")
	flags.Var(limit, "size", "the most that the store may take of the host's disk (default no limit)")
	flags.Lookup("size").DefValue = "" // Otherwise the help would add "(default 0 B)".
	flags.BoolVar(&s.Salvage, "salvage", false, "open a damaged store, without any changes that its log has lost")
	flags.Var(cache, "cache-size", "memory for cached parts of the store, as in 512M, 1GiB or 2g")
	flags.StringVar(&s.Compression, "compression", "fast", "for new data: none, fast or zstd")
	codecs := cobra.FixedCompletions([]string{"none", "fast", "zstd"}, cobra.ShellCompDirectiveNoFileComp)
	_ = cmd.RegisterFlagCompletionFunc("compression", codecs) // It fails only for an unknown flag.
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case *cache < engine.MinCacheBytes:
			return fmt.Errorf("--cache-size is %v, and must be at least %v", cache, cli.Size(engine.MinCacheBytes))
		case flags.Changed("size") && *limit < engine.MinCapBytes:
			return fmt.Errorf("--size is %v, and must be at least %v", limit, cli.Size(engine.MinCapBytes))
		}
		return nil
	}
}
