package daemon

import (
	"errors"
	"net"
	"os"
)

// notifySystemd tells systemd that the mount is ready, if a unit of Type=notify is waiting for that.
func notifySystemd() error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err != nil {
		return err
	}
	_, err = conn.Write([]byte("READY=1"))
	return errors.Join(err, conn.Close())
}
