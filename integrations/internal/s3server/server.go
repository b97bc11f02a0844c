// Package s3server serves an object store by the S3 protocol. The Versity gateway
// speaks the protocol and checks signatures; this package is its back end.
//
// An S3 object is an object of the same bucket and key, with its headers as attributes.
// Every change is one transaction, so it is durable before it is answered, and one that
// fails leaves nothing. Conditions are checked inside that transaction.
package s3server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"reflect"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/auth"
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

// A Server has its port, on which clients wait until Serve.
type Server struct {
	config   Config
	listener net.Listener
	url      string
}

// Listen comes before the store is opened, so that none is made for a Config that cannot work.
func Listen(c Config) (*Server, error) {
	if c.AccessKey == "" || c.SecretKey == "" {
		return nil, errors.New("the access key and the secret key must not be empty")
	}
	if _, _, err := net.SplitHostPort(c.Listen); err != nil { // An empty one would mean every address.
		return nil, err
	}
	socket, err := net.Listen("tcp", c.Listen)
	if err != nil {
		return nil, err
	}
	listener := lingeringListener{socket.(*net.TCPListener)}
	address := listener.Addr().(*net.TCPAddr)
	if c.CertFile == "" && c.KeyFile == "" {
		if !address.IP.IsLoopback() {
			c.Log.Warn("without TLS, anyone on the network's path can read the objects", "address", address)
		}
		return &Server{c, listener, "http://" + address.String()}, nil
	}
	cert, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the certificate for TLS: %w", err), listener.Close())
	}
	return &Server{c, tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{cert}}), "https://" + address.String()}, nil
}

// URL returns where clients connect.
func (s *Server) URL() string { return s.url }

// noOtherUsers is asked about any access key but the Config's.
type noOtherUsers struct{ auth.IAMServiceSingle }

func (noOtherUsers) GetUserAccount(string) (auth.Account, error) {
	return auth.Account{}, auth.ErrNoSuchUser
}

// Serve serves a store until ctx ends, and then gives the requests in progress some seconds to finish.
func (s *Server) Serve(ctx context.Context, store *object.Store) error {
	c := s.config
	b := &backend{store: store, owner: c.AccessKey, region: c.Region, log: c.Log}
	user := middlewares.RootUserConfig{Access: c.AccessKey, Secret: c.SecretKey}
	gateway, err := s3api.New(b, user, c.Region, noOtherUsers{}, nil, nil, nil, nil,
		s3api.WithQuiet(), s3api.WithKeepAlive(), s3api.WithConcurrencyLimiter(maxConnections, maxRequests), s3api.WithDisableACL(),
		s3api.WithMiddleware("/", watchBody), s3api.WithMiddleware("/", b.screen),
		s3api.WithMiddleware("/", b.routeACLs(user)), s3api.WithMiddleware("/", untypeNotModified))
	if err != nil {
		return err
	}
	app := appOf(gateway)
	leaveBodiesAlone(app.Server())
	closeOnUnreadBodies(app.Server())
	deferContinue(app.Server())
	ended := make(chan error, 1)
	go func() { ended <- app.Listener(s.listener, fiber.ListenConfig{DisableStartupMessage: true}) }()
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

// appOf reaches into the gateway, which has no option for its listener or its HTTP server.
func appOf(gateway *s3api.S3ApiServer) *fiber.App {
	field := reflect.ValueOf(gateway).Elem().FieldByName("app")
	return reflect.NewAt(field.Type().Elem(), field.UnsafePointer()).Interface().(*fiber.App)
}
