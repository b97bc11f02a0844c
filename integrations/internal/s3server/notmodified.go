package s3server

import (
	"cmp"
	"net/http"

	"github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"
	"github.com/versity/versitygw/s3err"

	"github.com/osierfs/osier/object"
)

// notModified sets the headers of a 304, and returns the error that makes the gateway send it. A cache
// replaces its stored headers with those of this response, so each has the value that a 200 would give
// it (RFC 9110 §15.4.5). User metadata is included because a copy can replace the metadata and keep
// the ETag.
func notModified(c *fasthttp.RequestCtx, info object.Info) error {
	header := &c.Response.Header
	header.Set("ETag", etagOf(info))
	header.SetLastModified(info.Modified)
	for _, name := range []string{"cache-control", "expires"} {
		if value := cmp.Or(string(c.QueryArgs().Peek("response-"+name)), info.Attrs[name]); value != "" {
			header.Set(name, value)
		}
	}
	header.DisableNormalizing() // Some clients keep the case of a metadata name.
	defer header.EnableNormalizing()
	for name, value := range attrs(info.Attrs).userMetadata() {
		header.Set(userMetadataPrefix+name, value)
	}
	return s3err.GetAPIError(s3err.ErrNotModified)
}

// removeTypeOf304 is a middleware that removes the Content-Type and body which the gateway gives to
// every error, a 304 included. A cache would take application/xml for the object's own type.
func removeTypeOf304(c fiber.Ctx) error {
	err := c.Next()
	if response := c.Response(); response.StatusCode() == http.StatusNotModified {
		response.Header.Del(fiber.HeaderContentType)
		response.Header.SetNoDefaultContentType(true)
		response.ResetBody()
	}
	return err
}
