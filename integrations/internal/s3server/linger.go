package s3server

import (
	"crypto/tls"
	"net"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

// Lingering close: the kernel resets a socket that is closed while data still arrives. Many
// clients read no response until they have sent their whole body, so they would report the
// reset in place of the error. The server therefore ends only its own side, and discards
// input until the client hangs up, stays silent for lingerIdle, or has had lingerTotal.
const lingerIdle, lingerTotal = 5 * time.Second, time.Minute

// A lingeringListener lies beneath TLS, so that discarded input is not decrypted.
type lingeringListener struct{ *net.TCPListener }

func (l lingeringListener) Accept() (net.Conn, error) {
	conn, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return &lingeringConn{TCPConn: conn}, nil
}

type lingeringConn struct {
	*net.TCPConn
	// linger is set only by closeAfterResponse. Shutdown closes idle connections one by
	// one, and must not wait for each.
	linger atomic.Bool
}

func (c *lingeringConn) Close() error {
	if c.linger.Swap(false) && c.CloseWrite() == nil {
		discardInput(c.TCPConn)
	}
	return c.TCPConn.Close()
}

func discardInput(conn net.Conn) {
	buffer := make([]byte, 32<<10)
	for end := time.Now().Add(lingerTotal); time.Now().Before(end); {
		if conn.SetReadDeadline(time.Now().Add(min(lingerIdle, time.Until(end)))) != nil {
			return
		}
		if _, err := conn.Read(buffer); err != nil {
			return
		}
	}
}

// closeAfterResponse ends a connection on which the client may still be sending.
func closeAfterResponse(c *fasthttp.RequestCtx) {
	c.SetConnectionClose()
	conn := c.Conn()
	if encrypted, ok := conn.(*tls.Conn); ok {
		conn = encrypted.NetConn()
	}
	conn.(*lingeringConn).linger.Store(true)
}
