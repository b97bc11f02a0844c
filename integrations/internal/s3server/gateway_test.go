package s3server

import (
	"strings"
	"testing"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/s3api/middlewares"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// If this fails after an upgrade of versitygw, look for an exported way to the app before
// adapting fiberAppOf.
func TestTheGatewaysAppIsFound(t *testing.T) {
	_, app, err := newGateway(&backend{}, middlewares.RootUserConfig{})
	testkit.Check(t, err)
	if got := app.Config().Concurrency; got != maxConnections {
		t.Errorf("the app allows %d connections, so it is not the one that was configured", got)
	}
}

func TestAGatewayOfAnotherShapeIsRefused(t *testing.T) {
	wantRefusal := func(app *fiber.App, err error) {
		t.Helper()
		if app != nil || err == nil || !strings.Contains(err.Error(), "version of versitygw") {
			t.Errorf("got %p, %v", app, err)
		}
	}
	wantRefusal(fiberAppOf(&struct{ renamed *fiber.App }{fiber.New()}))
	wantRefusal(fiberAppOf(&struct{ app *fiber.Group }{new(fiber.Group)}))
	wantRefusal(fiberAppOf(&struct{ app fiber.Router }{fiber.New()}))
	wantRefusal(fiberAppOf(&struct{ app *fiber.App }{nil}))
}
