package s3server

import (
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestLingeringIsBounded(t *testing.T) {
	for name, c := range map[string]struct {
		client func(conn net.Conn)
		want   time.Duration
	}{
		"hangs up":  {func(conn net.Conn) { _ = conn.Close() }, 0},
		"is silent": {func(net.Conn) {}, lingerIdle},
		"never stops": {func(conn net.Conn) {
			for {
				if _, err := conn.Write([]byte("more")); err != nil {
					return
				}
				time.Sleep(lingerIdle / 2)
			}
		}, lingerTotal},
	} {
		synctest.Test(t, func(t *testing.T) {
			server, client := net.Pipe()
			done := make(chan struct{})
			go func() {
				c.client(client)
				close(done)
			}()
			start := time.Now()
			discardInput(server)
			if got := time.Since(start); got != c.want {
				t.Errorf("a client that %s is given %v, want %v", name, got, c.want)
			}
			_ = server.Close() // A pipe's Close cannot fail.
			<-done
		})
	}
}
