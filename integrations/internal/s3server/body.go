package s3server

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
)

// chunkedLength is what fasthttp gives as the length of a body with Transfer-Encoding: chunked.
const chunkedLength = -1

// A rawBody is a request's body as it comes from the connection, before the gateway decodes it.
type rawBody struct {
	io.Reader
	conn net.Conn
	// framed says that the body marks its own end. The gateway would take a cut just
	// before that mark for the end, and so skip the last signature and the trailer.
	framed bool
	// awaitsContinue says that the client holds the body back until it gets 100 Continue.
	awaitsContinue bool
	end            error
}

func (b *rawBody) Read(p []byte) (n int, _ error) {
	if b.awaitsContinue {
		b.awaitsContinue = false
		b.end = sendContinue(b.conn)
	}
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

// closeOnUnreadBodies makes a server end the connection of any request whose body has not been
// read to its end, since the rest would pass for the next request. It wraps the whole gateway,
// because SlowDown and the refusal of an unknown method come before any middleware of ours.
func closeOnUnreadBodies(server *fasthttp.Server) {
	handle, handleError := server.Handler, server.ErrorHandler
	server.Handler = func(c *fasthttp.RequestCtx) {
		handle(c)
		if c.Request.IsBodyStream() {
			closeAfterResponse(c)
		}
	}
	server.ErrorHandler = func(c *fasthttp.RequestCtx, err error) {
		handleError(c, err)
		closeAfterResponse(c)
	}
}

// watchBody puts a rawBody under the gateway's decoders. It closes the request's stream only
// once the body has ended, which is how closeOnUnreadBodies knows.
func watchBody(c fiber.Ctx) error {
	request := c.Request()
	if !request.IsBodyStream() {
		return c.Next()
	}
	body := &rawBody{Reader: request.BodyStream(), conn: c.RequestCtx().Conn(), framed: utils.IsStreamingPayload(c.Get("X-Amz-Content-Sha256"))}
	body.awaitsContinue = revealBody(&request.Header)
	utils.ContextKeyBodyReader.Set(c, body)
	err := c.Next()
	switch {
	case !request.IsBodyStream():
		// The gateway has read the body into memory. If a malformed chunk stopped it, the only sign is a refusal.
		if request.Header.ContentLength() == chunkedLength && c.Response().StatusCode() >= http.StatusBadRequest {
			closeAfterResponse(c.RequestCtx())
		}
	case body.skipRest():
		return cmp.Or(err, request.CloseBodyStream())
	default:
		// The gateway would delay the response to wait for a body that has a length.
		request.Header.SetContentLength(0)
	}
	return err
}

// skipRest reads what is left of a body, if that is little, so that the connection can serve
// another request. It reports whether the body has ended.
func (b *rawBody) skipRest() bool {
	const patience, mostBytes = time.Second, 256 << 10
	if b.end != nil {
		return errors.Is(b.end, io.EOF)
	}
	if b.awaitsContinue || b.conn.SetReadDeadline(time.Now().Add(patience)) != nil {
		return false
	}
	_, _ = io.CopyN(io.Discard, b, mostBytes) // It leaves its error in end.
	return b.conn.SetReadDeadline(time.Time{}) == nil && errors.Is(b.end, io.EOF)
}
