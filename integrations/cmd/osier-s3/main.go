// Command osier-s3 serves an object store to S3 clients.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/integrations/internal/s3server"
	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/cli/storeflags"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/object"
)

// The keys come from the environment, since other users can read a process's arguments.
const accessKeyEnv, secretKeyEnv = "OSIER_S3_ACCESS_KEY", "OSIER_S3_SECRET_KEY"

func main() { cli.Main(command()) }

func command() *cobra.Command {
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	config := s3server.Config{AccessKey: os.Getenv(accessKeyEnv), SecretKey: os.Getenv(secretKeyEnv), Log: log}
	settings := engine.Settings{Log: log}
	cmd := &cobra.Command{
		Use:   "osier-s3 STORE",
		Short: "Serve the object store in the folder STORE to S3 clients",
		Long: `Serve the object store in the folder STORE to S3 clients, until a signal says to stop.
STORE is made if it is missing or empty. The URL is printed once clients can connect.

Every request must be signed with the keys in ` + accessKeyEnv + ` and
` + secretKeyEnv + `, which have no default.`,
		Args: cli.Args(cobra.ExactArgs(1)),
		RunE: func(_ *cobra.Command, args []string) error { return serve(args[0], config, settings) },
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Listen, "listen", "127.0.0.1:9000", "the `address` to serve on; port 0 takes any that is free")
	flags.StringVar(&config.Region, "region", "us-east-1", "the region that clients must sign for")
	flags.StringVar(&config.CertFile, "tls-cert", "", "serve HTTPS with the certificates in this PEM `file`")
	flags.StringVar(&config.KeyFile, "tls-key", "", "the PEM `file` with the key for --tls-cert")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	storeflags.Add(cmd, &settings)
	return cmd
}

func serve(path string, config s3server.Config, settings engine.Settings) error {
	if config.AccessKey == "" || config.SecretKey == "" {
		return fmt.Errorf("set %s and %s to the keys that clients must sign with: there is no default", accessKeyEnv, secretKeyEnv)
	}
	server, err := s3server.Listen(config)
	if err != nil {
		return err
	}
	signalled, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	store, err := object.Open(path, (*object.Options)(&settings))
	if err != nil {
		return err
	}
	fmt.Println(server.URL())
	return errors.Join(server.Serve(signalled, store), store.Close())
}
