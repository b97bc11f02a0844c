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
	// framed is set if the body is aws-chunked, and so marks its own end. The connection's EOF is then
	// an error: the gateway would accept a body cut off just before the mark, and so skip the last
	// signature and the trailer.
	framed bool
	// awaitsContinue is set while the client holds the body back until it gets 100 Continue.
	awaitsContinue bool
	// end is the error that ended the body, io.EOF included, or nil while there may be more.
	end error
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

// disableFormParsing stops a server from parsing a body of type multipart/form-data. fasthttp would
// spool it to temporary files before any signature is checked, and the object's data would be lost.
func disableFormParsing(server *fasthttp.Server) {
	server.DisablePreParseMultipartForm = true
	// fasthttp still reads the start of each body itself. If the body is cut off there, give
	// the error that a rawBody would give.
	handleError := server.ErrorHandler
	server.ErrorHandler = func(c *fasthttp.RequestCtx, err error) {
		if !errors.Is(err, io.ErrUnexpectedEOF) {
			handleError(c, err)
			return
		}
		refusal := s3err.GetAPIError(s3err.ErrIncompleteBody)
		c.Error(string(refusal.XMLBody("", "")), refusal.StatusCode())
	}
}

// closeOnUnreadBodies makes a server close the connection of any request whose body has not been read
// to its end, since the rest would be parsed as the next request. It wraps the whole gateway, because
// SlowDown and the refusal of an unknown method come before any middleware of ours.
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

// watchBody is a middleware that puts a rawBody under the gateway's decoders. It closes the request's
// body stream only if the body was read to its end. A stream that is left open tells
// closeOnUnreadBodies to close the connection.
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
		closeErr := request.CloseBodyStream()
		return cmp.Or(err, closeErr)
	default:
		// The connection will be closed. If the request kept its length, the gateway would delay the
		// response while it waited for the rest of the body.
		request.Header.SetContentLength(0)
	}
	return err
}

// skipRest reads what is left of a body, if that is little, so that the connection can serve
// another request. It reports whether the body has ended.
func (b *rawBody) skipRest() bool {
	const timeout, maxBytes = time.Second, 256 << 10
	if b.end != nil {
		return errors.Is(b.end, io.EOF)
	}
	if b.awaitsContinue || b.conn.SetReadDeadline(time.Now().Add(timeout)) != nil {
		return false
	}
	_, _ = io.CopyN(io.Discard, b, maxBytes) // Read records any error in b.end.
	return b.conn.SetReadDeadline(time.Time{}) == nil && errors.Is(b.end, io.EOF)
}
