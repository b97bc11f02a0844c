// Package s3server serves an object store by the S3 protocol. The Versity gateway
// speaks the protocol and checks signatures; this package is its back end.
//
// An S3 object is an object of the same bucket and key, with its headers as attributes.
// Every change is one transaction, so it is durable before it is answered, and one that
// fails leaves nothing. Conditions are checked inside that transaction.
package s3server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/versity/versitygw/auth"
	"github.com/versity/versitygw/iamapi"
	"github.com/versity/versitygw/s3api"
	"github.com/versity/versitygw/s3api/middlewares"

	"github.com/osierfs/osier/object"
)

// Past these, a client is told to slow down.
const maxConnections, maxRequests = 16 << 10, 1 << 10

// Config says where to serve, and whom.
type Config struct {
	Listen               string // host and port
	AccessKey, SecretKey string
	Region               string
	CertFile, KeyFile    string // for TLS
	Log                  *slog.Logger
}

// A Server is a Config that has been checked.
type Server struct {
	config  Config
	address *net.TCPAddr
	options []s3api.Option
}

// New checks a Config, so that no store need be made for one that cannot work.
func New(c Config) (*Server, error) {
	s := &Server{config: c}
	if c.AccessKey == "" || c.SecretKey == "" {
		return nil, errors.New("the access key and the secret key must not be empty")
	}
	if c.CertFile != "" || c.KeyFile != "" {
		certs := iamapi.NewCertStorage()
		if err := certs.SetCertificate(c.CertFile, c.KeyFile); err != nil {
			return nil, err
		}
		s.options = append(s.options, s3api.WithTLS(certs))
	}
	// The gateway listens by itself, and would not tell which port it got for 0.
	address, err := net.ResolveTCPAddr("tcp", c.Listen)
	if err != nil {
		return nil, err
	}
	trial, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, err
	}
	s.address, _ = trial.Addr().(*net.TCPAddr)
	return s, trial.Close()
}

// noOtherUsers is asked about any access key but the Config's.
type noOtherUsers struct{ auth.IAMServiceSingle }

func (noOtherUsers) GetUserAccount(string) (auth.Account, error) {
	return auth.Account{}, auth.ErrNoSuchUser
}

// Serve serves a store until ctx ends, and then gives the requests in progress some
// seconds to finish. It calls ready once clients can connect.
func (s *Server) Serve(ctx context.Context, store *object.Store, ready func(url string)) error {
	c, scheme := s.config, "https"
	if c.CertFile == "" {
		if scheme = "http"; !s.address.IP.IsLoopback() {
			c.Log.Warn("without TLS, anyone on the network's path can read the objects", "address", s.address)
		}
	}
	listening := make(chan struct{})
	gateway, err := s3api.New(&backend{store: store, owner: c.AccessKey, log: c.Log},
		middlewares.RootUserConfig{Access: c.AccessKey, Secret: c.SecretKey}, c.Region,
		noOtherUsers{},
		nil, nil, nil, nil, append(s.options,
			s3api.WithQuiet(), s3api.WithKeepAlive(), s3api.WithConcurrencyLimiter(maxConnections, maxRequests),
			s3api.WithMiddleware("/", watchBody), s3api.WithMiddleware("/", screen),
			s3api.WithOnListen(func() { close(listening) }))...)
	if err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- gateway.ServeMultiPort([]string{s.address.String()}) }()
	select {
	case err := <-ended:
		return err
	case <-listening:
		ready(fmt.Sprintf("%s://%s", scheme, s.address))
	}
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	if err := gateway.ShutDown(); err != nil {
		c.Log.Warn("some requests were cut off", "cause", err)
	}
	return nil
}
