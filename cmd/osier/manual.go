//go:build manual

package main

import (
	"errors"
	"log"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/osierfs/osier/internal/cli"
)

// With the build tag "manual", the program only writes its man pages, to the folder that is its argument.
func init() {
	write := func(cmd *cobra.Command, section string) error {
		cmd.DisableAutoGenTag = true
		return doc.GenManTree(cmd, &doc.GenManHeader{Section: section, Source: "Osier " + cli.Version, Manual: "Osier"}, os.Args[1])
	}
	if err := errors.Join(write(rootCommand(), "1"), write(mountHelper(), "8")); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}
