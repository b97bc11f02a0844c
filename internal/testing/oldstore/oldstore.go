// Package oldstore tests that a store of every released format still opens, whole.
//
// A package keeps its stores in testdata: format1, and format1-NAME for a later release's features.
// In each, store.tar.gz is the store as a crash left it, and contents.txt is what it held.
// Once released, neither may ever change.
// With OSIER_NEW_STORE=format1-NAME the tests make a new one.
package oldstore

import (
	"archive/tar"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

const storeName, contentsName = "store.tar.gz", "contents.txt"

// firstStore is the store of Osier 1.0.0, which uses no feature.
const firstStore = "format1"

// Each runs test on a copy of each kept store, with what that must hold. If a new
// store is to be made, create leaves it in a folder and returns its contents.
func Each(t *testing.T, create func(folder string) (contents string), test func(t *testing.T, folder, contents string)) {
	if name := os.Getenv("OSIER_NEW_STORE"); name != "" && create != nil {
		keepNew(t, name, create)
	}
	stores, err := filepath.Glob("testdata/format*")
	testkit.Check(t, err)
	if !slices.Contains(stores, "testdata/"+firstStore) {
		t.Fatalf("testdata/%s is missing", firstStore)
	}
	for _, kept := range stores {
		t.Run(filepath.Base(kept), func(t *testing.T) {
			folder := t.TempDir()
			contents, err := os.ReadFile(filepath.Join(kept, contentsName))
			testkit.Check(t, errors.Join(err, unpack(filepath.Join(kept, storeName), folder)))
			test(t, folder, string(contents))
		})
	}
}

// keepNew makes the store testdata/name, unless that exists.
func keepNew(t *testing.T, name string, create func(folder string) (contents string)) {
	if !strings.HasPrefix(name, "format") {
		t.Fatalf("OSIER_NEW_STORE is %q, and should be a name such as format1-forks", name)
	}
	kept := filepath.Join("testdata", name)
	if _, err := os.Stat(kept); !errors.Is(err, fs.ErrNotExist) {
		return
	}
	folder := t.TempDir()
	contents := create(folder)
	testkit.Check(t, os.MkdirAll(kept, 0o755))
	testkit.Check(t, pack(folder, filepath.Join(kept, storeName)))
	testkit.Check(t, os.WriteFile(filepath.Join(kept, contentsName), []byte(contents), 0o644))
}

// Compare fails the test at the first line that differs.
func Compare(t *testing.T, when, got, want string) {
	t.Helper()
	gotLines, wantLines := strings.Split(got+"(the end)", "\n"), strings.Split(want+"(the end)", "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			t.Fatalf("%s, line %d is\n%s\nand should be\n%s", when, i+1, gotLines[i], wantLines[i])
		}
	}
}

func pack(folder, path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	zipped := gzip.NewWriter(f)
	archive := tar.NewWriter(zipped)
	return errors.Join(archive.AddFS(os.DirFS(folder)), archive.Close(), zipped.Close(), f.Close())
}

func unpack(path, folder string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	zipped, err := gzip.NewReader(f)
	for archive := tar.NewReader(zipped); err == nil; {
		var h *tar.Header
		if h, err = archive.Next(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			data, readErr := io.ReadAll(archive)
			err = errors.Join(readErr, os.WriteFile(filepath.Join(folder, filepath.Base(h.Name)), data, 0o600))
		}
	}
	return err
}

// Text returns n bytes that compress, and differ with the seed.
func Text(seed string, n int) []byte {
	var text []byte
	for i := 0; len(text) < n; i++ {
		text = fmt.Appendf(text, "%s %d %s\n", seed, i, strings.Repeat("-", min(n/40, 900)))
	}
	return text[:n]
}

// Digest stands for some bytes in a list of contents.
func Digest(data []byte) string { return fmt.Sprintf("%d:%.8x", len(data), sha256.Sum256(data)) }
