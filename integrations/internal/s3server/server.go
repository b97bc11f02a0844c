// Package s3server serves an object store over the S3 protocol. The Versity gateway ("the gateway")
// parses requests and checks signatures; this package is its backend. A request passes through:
//
//	linger.go, continue.go, body.go   the connection, Expect: 100-continue, and the raw body
//	filter.go                         refusal of what is unsigned or unsupported
//	acl.go                            the ACL calls, which bypass the gateway's router
//	the gateway                       signatures, XML and routing
//	backend.go and the other files    one method for each S3 operation
//
// An S3 object is stored as an object of package object with the same bucket and key, and its headers
// are that object's attributes (attrs.go). Every change is one transaction, so it is durable before it
// is answered, and a change that fails leaves nothing behind. A request's conditions are checked
// inside that transaction.
package s3server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/s3api"
	"github.com/versity/versitygw/s3api/middlewares"

	"github.com/osierfs/osier/object"
)

// Config says where to listen and which keys clients must sign with.
type Config struct {
	Listen               string // host and port
	AccessKey, SecretKey string
	Region               string
	CertFile, KeyFile    string // for TLS
	Log                  *slog.Logger
}

// A Server is a bound port and the gateway that will serve it. Clients that connect wait in the
// listen queue until Serve is called.
type Server struct {
	backend  *backend
	gateway  *s3api.S3ApiServer
	app      *fiber.App // the gateway's
	listener net.Listener
	url      string
}

// Listen checks the configuration, builds the gateway and binds the port. Call it before opening the
// store, so that no store is created for a server that cannot start.
func Listen(c Config) (*Server, error) {
	if c.AccessKey == "" || c.SecretKey == "" {
		return nil, errors.New("the access key and the secret key must not be empty")
	}
	// net.Listen would take an empty address to mean every interface.
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return nil, err
	}
	b := &backend{owner: c.AccessKey, region: c.Region, log: c.Log}
	gateway, app, err := newGateway(b, middlewares.RootUserConfig{Access: c.AccessKey, Secret: c.SecretKey})
	if err != nil {
		return nil, err
	}
	listener, url, err := bind(c)
	if err != nil {
		return nil, err
	}
	return &Server{backend: b, gateway: gateway, app: app, listener: listener, url: url}, nil
}

// bind opens the configured port, with TLS if there is a certificate.
func bind(c Config) (_ net.Listener, url string, _ error) {
	socket, err := net.Listen("tcp", c.Listen)
	if err != nil {
		return nil, "", err
	}
	listener := lingeringListener{socket.(*net.TCPListener)}
	address := listener.Addr().(*net.TCPAddr)
	if c.CertFile == "" && c.KeyFile == "" {
		if !address.IP.IsLoopback() {
			c.Log.Warn("without TLS, anyone on the network's path can read the objects", "address", address)
		}
		return listener, "http://" + address.String(), nil
	}
	cert, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	if err != nil {
		return nil, "", errors.Join(fmt.Errorf("the certificate for TLS: %w", err), listener.Close())
	}
	return tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{cert}}), "https://" + address.String(), nil
}

// URL returns where clients connect.
func (s *Server) URL() string { return s.url }

// Serve serves a store until ctx ends. The gateway then gives the requests in progress ten seconds to
// finish.
func (s *Server) Serve(ctx context.Context, store *object.Store) error {
	s.backend.store = store
	ended := make(chan error, 1)
	go func() { ended <- s.app.Listener(s.listener, fiber.ListenConfig{DisableStartupMessage: true}) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	if err := s.gateway.ShutDown(); err != nil {
		s.backend.log.Warn("some requests were cut off", "cause", err)
	}
	return nil
}
