package control

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/match"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// A recorder is a route that writes down the rights that a client claims, and the
// frames that pass in each direction.
type recorder struct {
	route
	transcript strings.Builder
}

var rightsNames = map[mount.Rights]string{0: "open", mount.WritableMount: "writable mount", mount.WritableDir: "writable directory"}

func (r *recorder) claim(p wirePath, rights mount.Rights) error {
	fmt.Fprintf(&r.transcript, "claim: %s\n", rightsNames[rights])
	return r.route.claim(p, rights)
}

func (r *recorder) reach(p wirePath, rights mount.Rights) []string {
	fmt.Fprintf(&r.transcript, "reach: %s\n", rightsNames[rights])
	return r.route.reach(p, rights)
}

func (r *recorder) dial() (connection, error) {
	conn, err := r.route.dial()
	return &recordedConnection{connection: conn, transcript: &r.transcript}, err
}

type recordedConnection struct {
	connection
	transcript     *strings.Builder
	sent, received bytes.Buffer
}

func (c *recordedConnection) Write(p []byte) (int, error) {
	c.sent.Write(p)
	return c.connection.Write(p)
}

func (c *recordedConnection) Read(p []byte) (int, error) {
	n, err := c.connection.Read(p)
	c.received.Write(p[:n])
	return n, err
}

func (c *recordedConnection) Close() error {
	printFrames(c.transcript, ">", &c.sent)
	printFrames(c.transcript, "<", &c.received)
	return c.connection.Close()
}

// varying matches the values in a message that differ from run to run.
var varying = regexp.MustCompile(`("(?:Ticket|Time|Token|Kept|store|used_bytes|free_bytes|cached_bytes|bytes_read|bytes_written)":|"Reach":\[|^\{"Bytes":)("[^"]*"|\d+)`)

// madeUpFork matches a path in ".forks", in base 64.
var madeUpFork = regexp.MustCompile(`"LmZvcmtz[^"]+"`)

// printFrames prints a line for each frame. An archive is too long to show, and is
// not this package's format.
func printFrames(out *strings.Builder, direction string, stream *bytes.Buffer) {
	const tarBlockBytes = 512
	for stream.Len() > 0 {
		n, _ := readLength(stream) // A short length shows as a wrong line.
		switch frame := stream.Next(n); {
		case bytes.HasPrefix(frame, []byte("{")):
			frame = madeUpFork.ReplaceAll(frame, []byte(`"_"`))
			fmt.Fprintf(out, "%s %s\n", direction, varying.ReplaceAll(frame, []byte("${1}_")))
		case n > 0 && n%tarBlockBytes == 0:
			fmt.Fprintf(out, "%s archive\n", direction)
		default:
			fmt.Fprintf(out, "%s %q\n", direction, frame)
		}
	}
}

func writeSmallArchive(w io.Writer) error {
	const text = "one\ntwo\n"
	archive := tar.NewWriter(w)
	if err := archive.WriteHeader(&tar.Header{Name: "f", Mode: 0o644, Size: int64(len(text)), ModTime: time.Unix(1, 0)}); err != nil {
		return err
	}
	if _, err := io.WriteString(archive, text); err != nil {
		return err
	}
	return archive.Close()
}

// A program must work with the daemon of another release, so no line of testdata/wire.txt
// may change. A new operation may add lines.
func TestWireFormIsUnchanged(t *testing.T) {
	c := newStore(t)
	r := &recorder{route: c.route}
	c.route = r
	note := func(err error) {
		if err != nil {
			fmt.Fprintf(&r.transcript, "error: %v\n", err)
		}
		r.transcript.WriteString("\n")
	}
	ignoreRows := func([]Row) error { return nil }
	discard := func(archive io.Reader) error {
		_, err := io.Copy(io.Discard, archive)
		return err
	}

	note(errorOf(c.Import("a", writeSmallArchive)))
	note(c.Clone("a", "b", false))
	note(c.Clone("a", "b", false))
	note(c.Clone("a/f", "b/g", true))
	note(c.Clone("a/f", "c/", false))
	note(errorOf(c.Total("b")))
	note(c.Find("b", match.Glob{Pattern: "g*", Bytes: true}, ignoreRows))
	note(c.Grep("a", query.GrepOptions{Pattern: "TWO", IgnoreCase: true, Numbered: true}, ignoreRows))
	note(c.Diff("a", "b", ignoreRows))
	note(errorOf(c.Export(t.Context(), "a", transfer.ExportOptions{Name: "a", ForOsier: true}, discard)))
	note(c.CreateSnapshot("a", "s"))
	note(c.CreateSnapshot("a", "s"))
	note(errorOf(c.Snapshots("a")))
	note(c.RestoreSnapshot("b", "s", true))
	note(c.DeleteSnapshot("a", "s"))
	note(c.DeleteSnapshot("a", "s"))
	note(c.Remove([]string{"missing", "b"}))
	note(c.Remove([]string{"a/f", "b/"}))
	note(c.Collect("a"))
	note(errorOf(c.Describe("a")))

	endLease := func(l *Lease, err error) error {
		if err != nil {
			return err
		}
		return errors.Join(l.Prepared(vfs.Temporary), errorOf(l.End()))
	}
	note(errorOf(c.Import("d", writeSmallArchive)))
	note(errorOf(c.Fork("d", "e")))
	note(errorOf(c.Forks("d")))
	note(errorOf(c.Fork("d", "")))
	note(endLease(c.BeginFork("d", "g")))
	note(endLease(c.BeginFork("d", "")))
	note(endLease(c.BeginRun("d", vfs.KeptIfChanged)))
	note(c.SetQuota("d", 100))
	note(errorOf(c.Quota("d")))
	note(errorOf(c.Changes("d", "token", true)))
	note(errorOf(c.ExclusiveBytes([]string{"a"})))
	note(c.CreateSnapshot("d", "s"))
	note(c.Remove([]string{"d/f"}))
	note(errorOf(c.Log("d/f")))
	note(errorOf(c.Undo("d", false)))
	note(c.SetSchedule("d", history.Schedule{Every: time.Second}))
	note(errorOf(c.Schedule("d")))
	note(c.EndSchedule("d"))
	note(errorOf(c.Describe("a")))

	want, err := os.ReadFile("testdata/wire.txt")
	testkit.Check(t, err)
	if got := r.transcript.String(); got != string(want) {
		t.Errorf("the transcript differs from testdata/wire.txt:\n%s", got)
	}
	for _, op := range table {
		if op != servedOperation(unmountOp) && !bytes.Contains(want, fmt.Appendf(nil, `{"Op":%q`, op.wireName())) {
			t.Errorf("call %q at the end of this test, and add its lines to testdata/wire.txt", op.wireName())
		}
	}
}

func TestWireFormOfUnmountIsUnchanged(t *testing.T) {
	server, err := Listen()
	testkit.Check(t, err)
	testkit.Check(t, server.Serve(noMount{}, newStore(t).route.(*storeRoute).server.volume, Info{}))
	r := &recorder{route: &mountRoute{socket: server.Socket()}}
	conn, err := unmountOp.send(r, operands{}, none{})
	testkit.Check(t, err)
	testkit.Check(t, errorOf(unmountOp.receive(conn, []string{"dir"})))
	testkit.Check(t, conn.CloseWrite())
	server.Stop()
	server.Closed(errors.New("the disk failed"))
	_, _ = unmountOp.receive(conn, []string{"dir"}) // The transcript has the error.
	testkit.Check(t, conn.Close())

	const want = `> {"Op":"unmount","Names":null,"Force":false}
< ""
< {}
< {"Error":"the disk failed"}
`
	if got := r.transcript.String(); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }
