package s3server

import (
	"crypto/tls"
	"net"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

// Lingering close: the kernel resets a socket that is closed while data is still incoming. Many
// clients read no response until they have sent their whole body, so they would report the reset
// instead of our error. The server therefore shuts down only its own side, and discards input until
// the client hangs up, is silent for lingerIdle, or has been given lingerTotal in all.
const lingerIdle, lingerTotal = 5 * time.Second, time.Minute

// A lingeringListener accepts connections that can do a lingering close. It lies beneath TLS, so that
// discarded input is not decrypted.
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
	// linger is set only by closeAfterResponse. Other closes must not linger: shutdown closes idle
	// connections one by one, and cannot wait for each.
	linger atomic.Bool
}

func (c *lingeringConn) Close() error {
	if c.linger.Swap(false) && c.CloseWrite() == nil {
		discardInput(c.TCPConn)
	}
	return c.TCPConn.Close()
}

// discardInput reads until the client hangs up or one of the time limits is reached.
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

// closeAfterResponse asks for a lingering close after the response, for a connection on which the
// client may still be sending.
func closeAfterResponse(c *fasthttp.RequestCtx) {
	c.SetConnectionClose()
	conn := c.Conn()
	if encrypted, ok := conn.(*tls.Conn); ok {
		conn = encrypted.NetConn()
	}
	conn.(*lingeringConn).linger.Store(true)
}
