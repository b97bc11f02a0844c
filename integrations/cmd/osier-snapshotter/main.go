// Command osier-snapshotter keeps containerd's layers and containers as Osier clones.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/integrations/internal/snapshotter"
	"github.com/osierfs/osier/internal/cli"
)

func main() { cli.Main(command()) }

func command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "osier-snapshotter DIR",
		Short: "Serve containerd's snapshots from DIR, in an Osier mount",
		Long: `Serve containerd's snapshots from DIR, as a proxy plugin, until a signal says to stop.
The socket's path is printed once containerd can connect.

DIR is made if it is missing. It must be in a mount that root has made with
"osier mount ` + snapshotter.NeededFlags + `".`,
		Args: cli.Args(cobra.ExactArgs(1)),
	}
	socket := cmd.Flags().String("socket", "/run/osier/snapshotter.sock", "the `path` of the Unix socket to serve on")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		switch {
		case *socket == "" || strings.HasPrefix(*socket, "@"): // Anyone could reach an abstract socket.
			return cli.UsageError(cmd, errors.New("--socket must be the path of a file"))
		case os.Geteuid() != 0:
			return errors.New("only root can keep containers' roots")
		}
		signalled, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		s, err := snapshotter.Open(signalled, args[0])
		if err != nil {
			return err
		}
		return errors.Join(s.Serve(signalled, *socket, func() { fmt.Println(*socket) }), s.Close())
	}
	return cmd
}
