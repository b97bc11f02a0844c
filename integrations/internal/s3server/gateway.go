package s3server

import (
	"fmt"
	"reflect"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/auth"
	"github.com/versity/versitygw/s3api"
	"github.com/versity/versitygw/s3api/middlewares"
)

// Past these limits, a client is told to slow down.
const (
	maxConnections = 16 << 10
	maxRequests    = 1 << 10
)

// newGateway puts the Versity gateway in front of a backend. It also returns the gateway's fiber
// app, which can serve on a listener of ours. It does not call the backend.
func newGateway(b *backend, user middlewares.RootUserConfig) (*s3api.S3ApiServer, *fiber.App, error) {
	// The four nils are the audit log, the admin log, event notifications and metrics.
	gateway, err := s3api.New(b, user, b.region, noOtherUsers{}, nil, nil, nil, nil,
		s3api.WithQuiet(),
		s3api.WithKeepAlive(),
		s3api.WithConcurrencyLimiter(maxConnections, maxRequests),
		s3api.WithDisableACL(),
		s3api.WithMiddleware("/", watchBody),
		s3api.WithMiddleware("/", b.filter),
		s3api.WithMiddleware("/", b.routeACLs(user)),
		s3api.WithMiddleware("/", removeTypeOf304))
	if err != nil {
		return nil, nil, err
	}
	app, err := fiberAppOf(gateway)
	if err != nil {
		return nil, nil, err
	}
	disableFormParsing(app.Server())
	closeOnUnreadBodies(app.Server())
	deferContinue(app.Server())
	return gateway, app, nil
}

// fiberAppOf returns the fiber app that the gateway keeps in its unexported field "app", or an
// error if the gateway's type has changed. This is the package's only use of reflection.
//
// We need the app before the first connection: to serve on our own listener (linger.go), and to
// set options of the fasthttp server that act before any handler runs (body.go, continue.go).
// The exported API of versitygw v1.8.0 offers no way to it:
//   - ServeMultiPort binds its own sockets, and no option takes a listener or a fiber.Config.
//   - The OnListen callback gets no argument. A middleware gets the app, but only once a request
//     has been accepted and parsed.
//   - S3ApiRouter cannot be pointed at another app, because its fields are unexported too. An app
//     of our own would need a copy of the routes, with the authentication of each.
//
// G is s3api.S3ApiServer, except in tests.
func fiberAppOf[G any](gateway *G) (*fiber.App, error) {
	field := reflect.ValueOf(gateway).Elem().FieldByName("app")
	if !field.IsValid() || field.Type() != reflect.TypeFor[*fiber.App]() || field.IsNil() {
		return nil, fmt.Errorf("this build has a version of versitygw that Osier cannot use: "+
			"%T has no *fiber.App in its field app; build with the version in integrations/go.mod", gateway)
	}
	return (*fiber.App)(field.UnsafePointer()), nil
}

// noOtherUsers is the gateway's account service. The gateway consults it for any access key but
// the configured one, and it knows none.
type noOtherUsers struct{ auth.IAMServiceSingle }

func (noOtherUsers) GetUserAccount(string) (auth.Account, error) {
	return auth.Account{}, auth.ErrNoSuchUser
}
