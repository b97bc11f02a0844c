package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/tarball"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// readLive reads a folder, and calls meanwhile once some of its first file has been read.
// It returns what an import would keep of each entry.
func readLive(t *testing.T, files map[string]string, meanwhile func() error) (*Source, map[string]string) {
	t.Chdir(t.TempDir())
	for name, data := range files {
		testkit.Check(t, errors.Join(os.MkdirAll(path.Dir(name), 0o755), os.WriteFile(name, []byte(data), 0o644)))
	}
	source, err := Open(".")
	testkit.Check(t, err)
	defer source.Close()
	source.Progress = func(int) {
		if meanwhile != nil {
			testkit.Check(t, meanwhile())
			meanwhile = nil
		}
	}
	var archive bytes.Buffer
	testkit.Check(t, source.WriteTar(&archive))
	got := map[string]string{}
	testkit.Check(t, tarball.Read(&archive, &source.Omitted, func(m *tarball.Member) error {
		data, err := io.ReadAll(m.Data)
		if len(m.Path) > 0 {
			got[path.Join(m.Path...)] = string(data) + m.Target
		}
		return err
	}))
	return source, got
}

func TestWhatVanishesFromAFolderIsReported(t *testing.T) {
	source, got := readLive(t, map[string]string{"a": "1", "b": "2", "c/f": "3", "d": "4", "e": "5"}, func() error {
		return errors.Join(os.Remove("a"), os.Remove("b"), os.RemoveAll("c"), os.Remove("d"), os.Symlink("e", "d"))
	})
	if want := map[string]string{"a": "1", "d": "e", "e": "5"}; !maps.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if report := fmt.Sprint(source.Omitted, source.Changed); report != `[{entries that vanished while the folder was being read 2 ["b" "c"]}] []` {
		t.Errorf("got %s", report)
	}
}

func TestAFileThatShrinksIsReadAgain(t *testing.T) {
	source, got := readLive(t, map[string]string{"a": strings.Repeat("long", 200_000), "b": "2"}, func() error {
		return errors.Join(os.WriteFile("a", []byte("short"), 0), os.Remove("a"))
	})
	if want := map[string]string{"a": "short", "b": "2"}; !maps.Equal(got, want) || source.Omitted != nil {
		t.Errorf("got %.20q, left out %v", got, source.Omitted)
	}
}

func TestAFileThatGrowsIsReported(t *testing.T) {
	source, got := readLive(t, map[string]string{"log": "one"}, func() error { return os.WriteFile("log", []byte("one two"), 0) })
	if report := fmt.Sprint(source.Changed); got["log"] != "one" || report != `[{files changed while they were being read 1 ["log"]}]` {
		t.Errorf("got %q and %s", got, report)
	}
}
