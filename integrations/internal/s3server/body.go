package s3server

import (
	"errors"
	"io"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
)

// A rawBody is a request's body as it comes from the connection, before the gateway decodes it.
type rawBody struct {
	io.Reader
	// framed says that the body marks its own end. The gateway would take a cut just
	// before that mark for the end, and so skip the last signature and the trailer.
	framed bool
	end    error
}

func (b *rawBody) Read(p []byte) (n int, _ error) {
	if b.end == nil {
		n, b.end = b.Reader.Read(p)
	}
	switch {
	case n > 0 || b.end == nil:
		return n, nil
	case errors.Is(b.end, io.EOF) && !b.framed:
		return 0, io.EOF
	}
	return 0, s3err.GetAPIError(s3err.ErrIncompleteBody)
}

// leaveBodiesAlone stops a server from taking a body of type multipart/form-data apart. It
// would do so in temporary files, before any signature is checked, and the object would be lost.
func leaveBodiesAlone(server *fasthttp.Server) {
	server.DisablePreParseMultipartForm = true
	// It still reads the start of each body itself.
	otherwise := server.ErrorHandler
	server.ErrorHandler = func(c *fasthttp.RequestCtx, err error) {
		if refusal := s3err.GetAPIError(s3err.ErrIncompleteBody); errors.Is(err, io.ErrUnexpectedEOF) {
			c.Error(string(refusal.XMLBody("", "")), refusal.StatusCode())
		} else {
			otherwise(c, err)
		}
	}
}

// watchBody puts a rawBody under the gateway's decoders.
func watchBody(c fiber.Ctx) error {
	stream := c.Request().BodyStream()
	if stream == nil {
		return c.Next()
	}
	body := &rawBody{Reader: stream, framed: utils.IsStreamingPayload(c.Get("X-Amz-Content-Sha256"))}
	utils.ContextKeyBodyReader.Set(c, body)
	err := c.Next()
	// The gateway skips what is left of a body only if it knows the length. The rest of
	// another would pass for the next request.
	if c.Request().Header.ContentLength() < 0 && c.Request().BodyStream() != nil && !body.skipRest(c) {
		c.Response().SetConnectionClose()
	}
	return err
}

func (b *rawBody) skipRest(c fiber.Ctx) bool {
	const patience, mostBytes = time.Second, 256 << 10
	conn := c.RequestCtx().Conn()
	if conn.SetReadDeadline(time.Now().Add(patience)) != nil {
		return false
	}
	_, _ = io.CopyN(io.Discard, b, mostBytes) // It leaves its error in end.
	return conn.SetReadDeadline(time.Time{}) == nil && errors.Is(b.end, io.EOF)
}
